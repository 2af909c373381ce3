// Maximum likelihood fit of the star's variability.
#pragma once

#include "everest/everest.hpp"
#include "numerics/linalg.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

constexpr double kShortestTimescale = 0.5, kLongestTimescale = 100;  // days

// Fits the kernel to flux (n) with noise variance (n), after averaging `bin` cadences at a time:
// the shortest timescale allowed is far longer than a bin. `white` is given per cadence.
Kernel fit_kernel(const Vector& time, const Vector& flux, const Vector& variance, Index bin,
                  Workers& workers);

}  // namespace everest::detail
