// What the Python package needs of the core beyond the public header. It is not installed, and
// like that header it needs no Eigen.
#pragma once

#include <array>

#include "everest/everest.hpp"

namespace everest::detail {

// (count) kOutlier where the fit would clip a long cadence light curve that is already de-trended.
std::vector<std::uint8_t> find_outliers(const double* time, const double* flux, std::size_t count);

// (any, cadences) What compute() would leave of each of these small `signals`, of the same shape,
// were it added to the flux. NaN where there are no data.
std::vector<double> response(const Star& star, const Hyperparameters& hyperparameters,
                             const Options& options, const std::vector<double>& signals);

// (signals) Signal::kept of a fit's signals in another de-trended `flux` (cadences) of the star;
// NaN where it cannot be measured. Only their period, time and amplitude are read.
std::vector<double> shares_kept(const Star& star, const std::vector<double>& flux,
                                const std::vector<Signal>& signals);

// (count) The star's variability in a de-trended `flux`, at every row. The flags say which rows are
// not to be learnt from: kBad, kMissing and kTransit.
std::vector<double> stellar_trend(const double* time, const double* flux, const double* flux_err,
                                  const std::uint8_t* flags, std::size_t count);

// (count) The share of its depth that a transit takes in each exposure; 0 if the time is not
// finite.
std::vector<double> transit_shape(const double* time, std::size_t count, const Detection& transit,
                                  const std::array<double, 2>& limb_darkening, double exposure);

// Of the planet that takes this share of the light at mid-transit.
double radius_ratio(double depth, double impact, const std::array<double, 2>& limb_darkening);

// How many segments' factors have been taken from this cache instead of being computed.
std::size_t factors_reused(const Cache& cache);

}  // namespace everest::detail
