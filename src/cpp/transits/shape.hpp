// Limb-darkened transits, as an exposure sees them.
#pragma once

#include <array>
#include <cmath>

#include "numerics/linalg.hpp"

namespace everest::detail {

constexpr double kUsualGrazing = 0.3;

// Times are in days.
struct Transit {
  double t0 = 0, period = 0;       // a period of 0 is a single event
  double duration = 0;             // from first to fourth contact
  double grazing = kUsualGrazing;  // the impact parameter over that at which the discs only touch
  double depth = 0;                // at its middle, as a fraction of the light

  double cycle(double time) const { return period > 0 ? std::round((time - t0) / period) : 0; }
  double offset(double time) const { return time - t0 - period * cycle(time); }
  double radius() const;  // the planet's over the star's, from the depth
};

// The star darkens as the Sun does in Kepler's band, and evenly behind the planet. That is right to
// about 1 % of the depth for a planet, and enough to tell a binary's V from it.
class Shape {
 public:
  explicit Shape(const Transit& transit);

  // The share of the depth that is lost in an exposure centred `offset` from mid-transit.
  double operator()(double offset, double exposure) const {
    return (integral(offset + exposure / 2) - integral(offset - exposure / 2)) / exposure;
  }

 private:
  static constexpr int kSteps = 128;
  double integral(double offset) const;  // from mid-transit

  double half_;                          // of the duration
  std::array<double, kSteps + 2> sums_;  // the integral at even steps up to fourth contact
};

}  // namespace everest::detail
