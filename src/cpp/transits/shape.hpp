// The transit of a dark disc across a star with quadratic limb darkening, on a circular orbit.
#pragma once

#include <array>
#include <cmath>

#include "numerics/linalg.hpp"

namespace everest::detail {

constexpr double kUsualGrazing = 0.3;

// Times are in days.
struct Transit {
  double t0 = 0, period = 0;                        // a period of 0 is a single event
  double duration = 0;                              // from first to fourth contact
  double grazing = kUsualGrazing;                   // the impact parameter over `reach`
  double depth = 0;                                 // at its middle, as a fraction of the light
  std::array<double, 2> limb_darkening{0.4, 0.26};  // the Sun's in Kepler's band
  std::vector<double> times = {};  // of every cycle's mid-transit, if the period is not strict

  double cycle(double time) const { return period > 0 ? std::round((time - t0) / period) : 0; }
  double centre(double number) const;  // of that cycle's transit
  double offset(double time) const { return time - centre(cycle(time)); }
  double reach() const;  // about the impact parameter at which the discs only touch
  double impact() const { return grazing * reach(); }
};

// A limb-darkened star behind a dark disc. Lengths are in its radii.
class StellarDisc {
 public:
  // The light is summed over 6, 10 or 24 rings, which is right to about 1e-3, 1e-5 or 1e-9 of it.
  enum Precision { kRough, kFine, kExact };
  StellarDisc(const std::array<double, 2>& limb_darkening, Precision precision);

  double blocked(double separation, double radius) const;  // the share of its light
  double radius_for(double depth, double impact) const;    // of the disc that blocks this share

 private:
  const std::vector<std::array<double, 2>>& rule_;  // nodes and weights, over the planet's rings
  std::array<double, 2> darkening_;
};

// The share of the depth that is lost, by the days from mid-transit.
class Shape {
 public:
  // Without `precise` it is right to about 0.1 % of the depth, and far quicker to make.
  explicit Shape(const Transit& transit, bool precise = false);

  double at(double offset) const;  // at one moment
  // In an exposure that is centred there.
  double operator()(double offset, double exposure) const {
    return (integral(offset + exposure / 2) - integral(offset - exposure / 2)) / exposure;
  }
  double integral(double offset) const {  // from mid-transit
    const double place = std::min(std::abs(offset) / half_, 1.0) * (length(sums_) - 2);
    const int i = static_cast<int>(place);
    return std::copysign(sums_[i] + (place - i) * (sums_[i + 1] - sums_[i]), offset);
  }
  double radius() const { return radius_; }  // the planet's, over the star's

 private:
  StellarDisc star_;
  double half_;               // of the duration
  double impact_, radius_;    // in stellar radii
  double angle_;              // of the orbit, from mid-transit to fourth contact
  double central_;            // the light that is lost at mid-transit
  std::vector<double> sums_;  // the integral at even steps up to fourth contact
};

}  // namespace everest::detail
