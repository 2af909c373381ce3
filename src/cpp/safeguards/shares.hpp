// The shares kept of a fit's signals, measured again in a new flux. A result does not store the
// signals' shapes, so they are looked for again in the reference light curve.
#pragma once

#include "model/problem.hpp"

namespace everest::detail {

// (stored) Signal::kept in the de-trended `flux` (n), in e-/s; NaN if it cannot be measured. Only
// the period, time and amplitude of the `stored` signals are read.
std::vector<double> measure_shares(const Problem& problem, const std::vector<double>& flux,
                                   const std::vector<Signal>& stored);

}  // namespace everest::detail
