#include "planets/light_curve.hpp"

#include <algorithm>

namespace everest::detail {

double Orbit::angle() const {
  return std::clamp(period > 0 ? kPi * duration / period : 0, 1e-6, kPi / 2);
}

double Orbit::axis() const {
  const double chord = std::pow(1 + radius, 2) - impact * impact;
  return std::sqrt(impact * impact + chord / std::pow(std::sin(angle()), 2));
}

double Orbit::duration_for(double axis) const {
  const double chord = std::pow(1 + radius, 2) - impact * impact;
  return period / kPi * std::asin(std::sqrt(chord / (axis * axis - impact * impact)));
}

TransitCurve::TransitCurve(const Orbit& orbit, const StellarDisc& star) {
  const double half = orbit.duration / 2, angle = orbit.angle(), sine = std::sin(angle);
  const double k = orbit.radius, squared = orbit.impact * orbit.impact;
  const double chord = (1 + k) * (1 + k) - squared, inner = (1 - k) * (1 - k) - squared;
  const auto lost_at = [&](double offset) {
    const double along = std::sin(angle * offset / half) / sine;
    return star.blocked(std::sqrt(squared + along * along * chord), k);
  };
  // A grazing planet has no third contact, and any place then serves.
  const double third =
      half * (inner > 0
                  ? std::clamp(std::asin(sine * std::sqrt(inner / chord)) / angle, 0.01, 0.9999)
                  : 0.5);
  static const auto sines = [] {
    std::array<double, kSteps + 1> values;
    for (int i = 0; i <= kSteps; ++i) values[i] = std::sin(kPi / 2 * i / kSteps);
    return values;
  }();
  for (int i = 0; i <= kSteps; ++i) {
    offset_[i] = third * sines[i] * (1.5 - 0.5 * sines[i]);
    offset_[kSteps + i] = third + (half - third) * sines[i] * sines[i];
  }
  lost_[0] = lost_at(0), integral_[0] = 0;
  for (int i = 1; i <= 2 * kSteps; ++i) {  // by Simpson's rule
    const double step = offset_[i] - offset_[i - 1];
    lost_[i] = i < 2 * kSteps ? lost_at(offset_[i]) : 0;
    integral_[i] = integral_[i - 1] +
                   step / 6 * (lost_[i - 1] + 4 * lost_at(offset_[i] - step / 2) + lost_[i]);
  }
}

// The cubic that has the integral and its slope right at both nodes.
double TransitCurve::integral(double offset) const {
  const double x = std::abs(offset);
  if (x >= offset_.back()) return std::copysign(integral_.back(), offset);
  int i = 0;
  for (int node = 1; node < 2 * kSteps; ++node) i += offset_[node] <= x;
  const double step = offset_[i + 1] - offset_[i], t = (x - offset_[i]) / step;
  const double mean = (integral_[i + 1] - integral_[i]) / step;
  const double rest = (1 - t) * ((lost_[i] - mean) * (1 - t) - (lost_[i + 1] - mean) * t);
  return std::copysign(integral_[i] + step * t * (mean + rest), offset);
}

}  // namespace everest::detail
