// A planet's transit, quick enough to be made for every sample and right to about 3e-5 of its
// depth.
#pragma once

#include "transits/shape.hpp"

namespace everest::detail {

// Times are in days, and lengths in the star's radii.
struct Orbit {
  double t0 = 0, period = 0;  // a period of 0 is a single event
  double duration = 0;        // from first to fourth contact
  double radius = 0, impact = 0;

  double angle() const;  // from mid-transit to fourth contact
  double axis() const;   // of the circular orbit with this duration
  // The duration on an orbit of this axis; NaN if there is no transit, or no end to it.
  double duration_for(double axis) const;
};

class TransitCurve {
 public:
  TransitCurve(const Orbit& orbit, const StellarDisc& star);

  // The share of the light that is lost in an exposure, centred so many days from mid-transit.
  double lost(double offset, double exposure) const {
    return (integral(offset + exposure / 2) - integral(offset - exposure / 2)) / exposure;
  }

 private:
  static constexpr int kSteps = 16;  // up to the third contact, and as many from there on
  double integral(double offset) const;

  // At nodes that crowd towards the contacts, where the curve is not smooth:
  std::array<double, 2 * kSteps + 1> offset_, lost_, integral_;
};

}  // namespace everest::detail
