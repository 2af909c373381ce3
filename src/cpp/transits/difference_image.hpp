// How other series change in a star's transits: its pixels, their centroid, or other stars' fluxes.
//
// Each is fitted as the flux is, under a noise model. Its regressors are the motion alone, as the
// neighbours or the mission's positions show it, which no signal of the star's can reach.
// Like the public header, this needs no Eigen.
#pragma once

#include "transits/findings.hpp"

namespace everest::detail {

struct Changes {
  std::vector<double> change;  // (signals, columns) at mid-transit; 0 if there are no data
  std::vector<double> error;   // (signals, modelled) infinite if there are none
};

// `series` is (cadences, columns), and is read at the star's rows that are neither bad nor missing.
// Its first `modelled` columns get a noise model each. The rest share that of the first.
Changes changes_in_transit(const Star& star, const double* series, std::size_t columns,
                           std::size_t modelled, const std::vector<Finding>& signals, int threads);

}  // namespace everest::detail
