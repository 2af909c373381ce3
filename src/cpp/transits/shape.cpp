#include "transits/shape.hpp"

#include <algorithm>
#include <utility>

#include "internal.hpp"

namespace everest::detail {
namespace {

// A rule on [0, 1]: Gauss-Legendre in the angle t of x = (1 - cos t) / 2. The change of variable
// removes the square roots that the integrand has at the planet's edge and at the star's limb.
std::vector<std::array<double, 2>> ring_rule(int count) {
  std::vector<std::array<double, 2>> rule;
  for (int i = 0; i < count; ++i) {
    double root = std::cos(kPi * (i + 0.75) / (count + 0.5)), slope = 1;
    for (int step = 0; step < 8; ++step) {  // Newton's, on Legendre's polynomial
      double value = 1, before = 0;
      for (int k = 1; k <= count; ++k)
        before = std::exchange(value, ((2 * k - 1) * root * value - (k - 1) * before) / k);
      slope = count * (root * value - before) / (root * root - 1);
      root -= value / slope;
    }
    const double weight = 2 / ((1 - root * root) * slope * slope), angle = kPi / 2 * root;
    rule.push_back({(1 + std::sin(angle)) / 2, weight * std::cos(angle) * kPi / 4});
  }
  return rule;
}

const std::vector<std::array<double, 2>>& rule_for(StellarDisc::Precision precision) {
  static const std::array rules{ring_rule(6), ring_rule(10), ring_rule(24)};
  return rules[precision];
}

}  // namespace

double Transit::centre(double number) const {
  const double due = t0 + number * period;
  if (times.empty()) return due;
  const auto next = std::lower_bound(times.begin(), times.end(), due);
  const bool earlier =
      next == times.end() || (next != times.begin() && due - next[-1] < *next - due);
  const double nearest = next[-earlier];
  return 2 * std::abs(nearest - due) < period ? nearest : due;
}

double Transit::reach() const { return 1 + std::sqrt(std::clamp(depth, 4e-4, 0.5)); }

Shape::Shape(const Transit& transit, bool precise)
    : star_(transit.limb_darkening, precise ? StellarDisc::kExact : StellarDisc::kRough),
      half_(transit.duration / 2),
      impact_(transit.impact()),
      radius_(star_.radius_for(std::clamp(transit.depth, 1e-6, 0.9999), impact_)),
      angle_(std::clamp(transit.period > 0 ? kPi * transit.duration / transit.period : 0, 1e-6,
                        kPi / 2)),
      central_(star_.blocked(impact_, radius_)),
      sums_{0} {
  const int steps = precise ? 2048 : 64;
  for (int i = 0; i < steps; ++i)
    sums_.push_back(sums_.back() + half_ / steps * at((i + 0.5) / steps * half_));
  sums_.push_back(sums_.back());
}

StellarDisc::StellarDisc(const std::array<double, 2>& limb_darkening, Precision precision)
    : rule_(rule_for(precision)), darkening_(limb_darkening) {}

// Summed over rings about the star's centre.
double StellarDisc::blocked(double z, double k) const {
  const auto [u1, u2] = darkening_;
  const auto outside = [u1 = u1, u2 = u2](double mu) {  // the light from that ring to the limb
    return mu * mu * (1 - u1 - u2 + mu * (2.0 / 3 * (u1 + 2 * u2) - mu * u2 / 2));
  };
  const double covered = std::clamp(k - z, 0.0, 1.0);
  double light = outside(1) - outside(std::sqrt(1 - covered * covered));
  const double inner = std::min(std::abs(z - k), 1.0), width = std::min(z + k, 1.0) - inner;
  for (const auto& [node, weight] : rule_) {
    const double r = inner + width * node, dimming = 1 - std::sqrt(std::max(1 - r * r, 0.0));
    // The half-angle form of the law of cosines keeps its precision for a small planet.
    const double haversine = (k * k - (r - z) * (r - z)) / std::max(4 * r * z, 1e-300);
    const double share = 2 / kPi * std::asin(std::sqrt(std::clamp(haversine, 0.0, 1.0)));
    light += width * weight * 2 * r * share * (1 - dimming * (u1 + u2 * dimming));
  }
  return light / outside(1);
}

// The light that is blocked grows about as a power of the radius beyond that of touching. So the
// secant method works on logarithms, and halves its bracket whenever it would leave that.
double StellarDisc::radius_for(double depth, double impact) const {
  const double touching = std::max(impact - 1, 0.0);
  double low = std::log(1e-7), high = std::log(impact + 1 - touching);
  double x = std::log(depth) / 2, last_x = kNaN, last_miss = kNaN;
  for (int step = 0; step < 100; ++step) {
    const double miss = std::log(blocked(impact, touching + std::exp(x)) / depth + 1e-300);
    if (std::abs(miss) < 1e-10) break;
    (miss > 0 ? high : low) = x;
    const double next = x - miss * (step ? (x - last_x) / (miss - last_miss) : 0.5);
    last_x = x, last_miss = miss;
    x = next > low && next < high ? next : (low + high) / 2;
  }
  return touching + std::exp(x);
}

double Shape::at(double offset) const {
  if (!(std::abs(offset) < half_)) return 0;
  const double along = std::sin(angle_ * offset / half_) / std::sin(angle_), contact = 1 + radius_;
  const double squared =
      impact_ * impact_ + along * along * (contact * contact - impact_ * impact_);
  return star_.blocked(std::sqrt(squared), radius_) / central_;
}

double radius_ratio(double depth, double impact, const std::array<double, 2>& limb_darkening) {
  Transit transit{0, 0, 1, 0, depth, limb_darkening};
  transit.grazing = impact / transit.reach();
  return Shape(transit).radius();
}

std::vector<double> transit_shape(const double* time, std::size_t count, const Detection& given,
                                  const std::array<double, 2>& limb_darkening, double exposure) {
  Transit transit{given.t0, given.period, given.duration, 0, given.depth, limb_darkening};
  transit.grazing = given.impact / transit.reach();
  const Shape shape(transit, true);
  // An exposure may span whole orbits.
  const auto lost_by = [&](double moment) {
    return 2 * transit.cycle(moment) * shape.integral(kInfinity) +
           shape.integral(transit.offset(moment));
  };
  std::vector<double> values(count);
  for (std::size_t i = 0; i < count; ++i) {
    const double offset = transit.offset(time[i]);
    if (!(2 * std::abs(offset) < transit.duration + exposure)) continue;
    const double near = transit.t0 + offset;
    // A shorter average would only add rounding error.
    values[i] = exposure < 1e-6 * transit.duration
                    ? shape.at(offset)
                    : (lost_by(near + exposure / 2) - lost_by(near - exposure / 2)) / exposure;
  }
  return values;
}

}  // namespace everest::detail
