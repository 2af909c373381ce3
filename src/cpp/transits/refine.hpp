// Exact fits of transits, off the grid and with the covariance between their events.
#pragma once

#include "transits/plan.hpp"
#include "transits/series.hpp"

namespace everest::detail {

// The best ephemeris near `start` in what the series has left, with t0 in the middle of the data.
// `fully` also frees the impact parameter, and counts the cycles across a long gap again.
Transit refine(const Series& series, const Plan& plan, Transit start, const Weights& weights,
               bool fully);

// Fits all their depths at once, and subtracts them. Returns the errors of the depths.
Vector fit_depths(Series& series, Transits& found, const Weights& weights);

// Of t0, period and duration, in days. The series must still hold this transit.
Eigen::Vector3d ephemeris_errors(const Series& series, const Plan& plan, const Transit& transit,
                                 const Weights& weights);

}  // namespace everest::detail
