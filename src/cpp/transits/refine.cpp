#include "transits/refine.hpp"

#include <algorithm>

#include "numerics/optimize.hpp"

namespace everest::detail {
namespace {

constexpr double kGrazingSpread = 0.3;  // of the prior, without which noise would make any dip a V
constexpr double kMostGrazing = 0.99;
constexpr double kLongestShare = 0.4;  // of the period, as in a contact binary

// The transit's event nearest to the middle of its rows, of those from `begin` to `end`.
double middle_event(const Series& series, const Transit& transit, double begin, double end) {
  const auto time = series.time().array();
  const Eigen::ArrayXd weight = (time > begin && time < end).select(series.curve(transit), 0);
  if (!(weight.sum() > 0)) return kNaN;
  return transit.t0 + transit.period * transit.cycle((weight * time).sum() / weight.sum());
}

// The same transits with one cycle more and one fewer in the longest gap; none if one side is
// empty.
Transits miscounted(const Series& series, const Plan& plan, const Transit& transit) {
  double longest = 0, gap = 0;
  for (Index v = 1; v < length(plan.visits); ++v) {
    const double pause = plan.visits[v].first - plan.visits[v - 1].last;
    if (pause > longest) longest = pause, gap = plan.visits[v].first - pause / 2;
  }
  if (longest == 0 || transit.period == 0) return {};
  const double before = middle_event(series, transit, -kInfinity, gap);
  const double between = middle_event(series, transit, gap, kInfinity) - before;
  const double cycles = std::round(between / transit.period);
  if (!(cycles >= 2)) return {};
  Transits others(2, transit);
  for (const int side : {0, 1})
    others[side].t0 = before, others[side].period = between / (cycles + 2 * side - 1);
  return others;
}

double gain(const Series& series, const Transit& transit, const Weights& weights) {
  const double snr = series.measure(series.curve(transit), weights).snr();
  return snr * std::abs(snr);
}

Transit climb(const Series& series, const Plan& plan, Transit start, const Weights& weights,
              bool fully) {
  const bool periodic = start.period > 0;
  const double centred = middle_event(series, start, -kInfinity, kInfinity);
  if (std::isnan(centred)) return start;
  start.t0 = centred, start.limb_darkening = plan.limb_darkening;
  const double width = plan.width(start.duration);
  const auto at = [&](const Vector& x) {
    Transit moved = start;
    const double free = start.times.empty();  // otherwise the ephemeris is a fit to those
    moved.t0 += free * width * x[0];
    moved.duration *= std::exp(2 * std::clamp(x[1], -0.6, 0.6));
    moved.duration = std::max(moved.duration, 0.4 * plan.exposure);
    if (periodic) {
      moved.period *= 1 + free * 2 * width * std::clamp(x[2], -2.0, 2.0) / plan.whole.length();
      moved.duration = std::min(moved.duration, kLongestShare * moved.period);
    }
    if (fully)
      moved.grazing = std::min(std::abs(start.grazing + 3 * x[x.size() - 1]), kMostGrazing);
    return moved;
  };
  const Objective cost = [&](const Vector& x) {
    const Transit moved = at(x);
    // The last term leads the simplex back from where a bound has made the cost flat.
    return std::pow((moved.grazing - kUsualGrazing) / kGrazingSpread, 2) -
           gain(series, moved, weights) + 0.1 * x.squaredNorm();
  };
  const Vector origin = Vector::Zero(2 + periodic + fully);
  Transit best = at(nelder_mead(cost, origin, 0.1, fully ? 0.01 : 0.2, fully ? 300 : 50).point);
  best.depth = series.measure(series.curve(best), weights).depth();
  return best;
}

}  // namespace

Transit refine(const Series& series, const Plan& plan, Transit start, const Weights& weights,
               bool fully) {
  Transit best = climb(series, plan, start, weights, fully);
  for (int round = 0; fully && round < 20; ++round) {
    const double before = best.period;
    for (const Transit& other : miscounted(series, plan, best))
      if (gain(series, other, weights) > gain(series, best, weights)) best = other;
    if (best.period == before) break;
    best = climb(series, plan, best, weights, true);
  }
  return best;
}

Vector fit_depths(Series& series, Transits& found, const Weights& weights) {
  const Index m = length(found);
  Matrix curves(series.time().size(), m);
  for (Index j = 0; j < m; ++j) curves.col(j) = series.curve(found[j]);
  series.subtract({});
  const Matrix system = series.normal(curves, weights);
  Matrix normal = system.leftCols(m), covariance = Matrix::Identity(m, m);
  normal.diagonal() = normal.diagonal().array() * (1 + 1e-6) + 1e-6;  // two may coincide
  require(cholesky(normal), "the depths of the transits cannot be told apart");
  solve_cholesky(normal, covariance);
  for (Index j = 0; j < m; ++j) found[j].depth = covariance.row(j).dot(system.col(m));
  series.subtract(found);
  return covariance.diagonal().cwiseSqrt();
}

Eigen::Vector3d ephemeris_errors(const Series& series, const Plan& plan, const Transit& transit,
                                 const Weights& weights) {
  constexpr Index kCount = 5;  // the last is the depth
  const double width = plan.width(transit.duration);
  double Transit::* const members[] = {&Transit::t0, &Transit::period, &Transit::duration,
                                       &Transit::grazing};
  // Each in units of its prior, which only bounds the error of what the data do not show.
  const double units[] = {width, transit.period * width / plan.whole.length(), width,
                          kGrazingSpread};
  Matrix slopes(series.time().size(), kCount);
  for (Index j = 0; j < kCount - 1; ++j) {
    constexpr double kNudge = 0.03;
    Transit less = transit, more = transit;
    less.*members[j] -= kNudge * units[j], more.*members[j] += kNudge * units[j];
    slopes.col(j) = transit.depth / (2 * kNudge) * (series.curve(more) - series.curve(less));
  }
  slopes.col(kCount - 1) = transit.depth * series.curve(transit);
  Matrix covariance = Matrix::Identity(kCount, kCount);
  Matrix normal = series.normal(slopes, weights).leftCols(kCount) + covariance;
  if (cholesky(normal)) solve_cholesky(normal, covariance);
  Eigen::Vector3d errors;
  for (Index j = 0; j < 3; ++j) errors[j] = units[j] * std::sqrt(covariance(j, j));
  // If the cycles in a gap cannot be counted, the error must span the periods that they allow.
  for (const Transit& other : miscounted(series, plan, transit)) {
    const double worse = gain(series, transit, weights) - gain(series, other, weights);
    if (worse < 9)
      errors[1] = std::max(errors[1], std::abs(other.period - transit.period) /
                                          std::sqrt(std::clamp(worse, 0.1, 1.0)));
  }
  return errors;
}

}  // namespace everest::detail
