#include "transits/shape.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

// The star's light outside the ring of radius r, for quadratic limb darkening.
double light_outside(double r) {
  constexpr double kLinear = 0.4, kQuadratic = 0.26;  // the defaults of fit_transit
  const double mu = std::sqrt(1 - r * r);
  return mu * mu *
         (1 - kLinear - kQuadratic +
          mu * (2.0 / 3 * (kLinear + 2 * kQuadratic) - mu * kQuadratic / 2));
}

// The light behind a disc of radius k at separation z: the area covered, times the mean brightness
// of the rings that it touches.
double light_behind(double z, double k) {
  const double from = std::max(z - k, 0.0), to = std::min(z + k, 1.0);
  if (from >= 1 - 1e-9) return 0;
  double area = kPi * k * k;
  if (z > 1 - k) {
    const auto half_angle = [&](double own, double other) {
      return std::acos(std::clamp((z * z + own * own - other * other) / (2 * z * own), -1.0, 1.0));
    };
    const double star = half_angle(1, k);
    area = star + k * k * half_angle(k, 1) - z * std::sin(star);
  }
  return area * (light_outside(from) - light_outside(to)) / (to * to - from * from);
}

}  // namespace

double Transit::radius() const { return std::sqrt(std::clamp(depth, 4e-4, 0.5)); }

Shape::Shape(const Transit& transit) : half_(transit.duration / 2) {
  const double k = transit.radius(), b = transit.grazing;
  const double unit = half_ / kSteps / light_behind((1 + k) * b, k);
  sums_[0] = 0;
  for (int i = 0; i < kSteps; ++i) {
    const double along = (i + 0.5) / kSteps;
    const double z = (1 + k) * std::sqrt(b * b + along * along * (1 - b * b));
    sums_[i + 1] = sums_[i] + unit * light_behind(z, k);
  }
  sums_[kSteps + 1] = sums_[kSteps];
}

double Shape::integral(double offset) const {
  const double place = std::min(std::abs(offset) / half_, 1.0) * kSteps;
  const int i = static_cast<int>(place);
  return std::copysign(sums_[i] + (place - i) * (sums_[i + 1] - sums_[i]), offset);
}

}  // namespace everest::detail
