// The segments of a fit, as the noise model takes them. Each has its own weights and level.
#pragma once

#include "model/problem.hpp"
#include "noise/covariance.hpp"
#include "noise/residuals.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Fluxes are fractions of the aperture's median light.
struct Stretch {
  Index size() const { return time.size(); }

  Index season = 0;
  double crowding = 1;  // the target's share of that light
  double exposure = 0;  // days
  Vector time;          // (n) days
  Vector flux, error;   // (n) before any de-trending
  Vector least_error;   // (n) above 0 in transits that only the reference light curve can measure
  Mask transits;        // (n) masked or fitted
  Matrix columns;       // (n, rank) the regressors, whose covariance is columns columns^T
  bool is_target =
      true;         // false: a centroid or a neighbour's flux, which gets a kernel and no more
  Index fixed = 0;  // the last of them, whose priors are not learnt

  double orbit = 0;  // days, of a close binary whose eclipses are to count as the star's waves

  // What the fit made of it, from which the learning starts.
  Vector fitted;  // (n) the data as the fit had them, about 0
  Mask clipped;   // (n) the rows that it left out
  Kernel kernel;
};

// The weights of the columns under the fit's own covariance.
Vector fitted_weights(const Stretch& stretch);

// Of the rows that are neither bad nor missing. `number` is the season's place among all.
std::vector<Stretch> make_stretches(const Season& season, Index number, Workers& workers,
                                    double share);

}  // namespace everest::detail
