// Which cadences to distrust, by what the model leaves of them.
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

constexpr double kIgnored = 1e10;  // times a cadence's variance

struct Distrust {
  Vector factor;  // (n) multiplies the variance: kIgnored in flares, and over 1 on noisy days
  Vector excess;  // (n) the part of a lone low cadence that the data lose
};

// `residual` and its expected `sigma` (n) are of one stretch. A lone low cadence is cut to three
// sigma and not left out, so that a train of transits one cadence long still adds up.
Distrust distrust(const Vector& residual, const Vector& sigma, double exposure);

}  // namespace everest::detail
