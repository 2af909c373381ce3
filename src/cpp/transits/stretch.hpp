// The segments of a fit, as the search takes them. Each has its own PLD weights and GP.
#pragma once

#include "model/problem.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Fluxes are fractions of the target's light.
struct Stretch {
  Index season = 0;
  double exposure = 0;        // days
  Vector time;                // (n) days
  Vector data;                // (n) about 0
  Vector variance;            // (n) by the errors
  std::vector<bool> suspect;  // (n) clipped or masked in the fit
  Matrix columns;             // (n, rank) the PLD covariance is columns columns^T
  Kernel kernel;              // the fit's
};

double usual_step(const Vector& time);  // days between cadences
double searched_exposure(double step);  // short cadences are averaged to about ten minutes

// Of the rows that are neither bad nor missing.
std::vector<Stretch> make_stretches(const Season& season, Index number, Workers& workers,
                                    double share);

}  // namespace everest::detail
