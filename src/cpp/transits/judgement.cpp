#include "transits/judgement.hpp"

#include <algorithm>
#include <set>
#include <utility>

#include "transits/grouping.hpp"
#include "transits/significance.hpp"

namespace everest::detail {
namespace {

// Whether `later` is what the shape of `earlier` has left over: its secondary, the difference of
// its odd and even events, or a misfit of one of them.
bool is_echo(const Transit& later, const Transit& earlier, const Plan& plan) {
  const double reach = (plan.width(later.duration) + plan.width(earlier.duration)) / 2;
  if (later.period == 0 || earlier.period == 0) {
    return std::abs(earlier.offset(later.t0)) < reach && later.period == 0 &&
           2 * later.depth < earlier.depth;
  }
  const double ratio = std::max(later.period / earlier.period, earlier.period / later.period);
  const double order = std::round(ratio);
  if (order > 4 || std::abs(ratio / order - 1) * plan.whole.length() > 2 * reach) return false;
  const Transit& rare = later.period > earlier.period ? later : earlier;
  Transit often = later.period > earlier.period ? earlier : later;
  often.period /= 2;  // a secondary's times too
  return order == 1 || std::abs(often.offset(rare.t0)) < 1.5 * reach;
}

// Deep eclipses differ from one to the next, and what their mean shape leaves may add up at any
// period. So the events within those are dropped. If there are any, returns the snr of the rest.
std::optional<double> drop_covered(std::vector<Event>& events, const Transit& own,
                                   const Transits& others, const Plan& plan) {
  constexpr double kFarDeeper = 3;
  const auto covered = [&](const Event& event) {
    return std::any_of(others.begin(), others.end(), [&](const Transit& other) {
      return other.depth > kFarDeeper * own.depth &&
             2 * std::abs(other.offset(event.time)) < plan.width(own.duration) + other.duration;
    });
  };
  const auto end = std::remove_if(events.begin(), events.end(), covered);
  if (end == events.end()) return {};
  events.erase(end, events.end());
  Measure rest;
  for (const Event& event : events) rest.add(event.measure, 1);
  return rest.snr();
}

// Spots change, and so a fast rotator has more noise beside its waves than the model knows. It
// would add up in any train that has a harmonic there. Returns the share of the snr that is left
// without those harmonics. The transit must be subtracted from the series.
double share_clear_of_waves(const Series& series, const Transit& transit, const Weights& weights) {
  constexpr double kBeside = 0.1;  // of a wave's frequency: spots last some ten turns
  constexpr double kFast = 1;      // per day; the smooth changes take in what is slower
  constexpr Index kMost = 60;      // harmonics; so many are as good as a continuum
  std::set<long> orders;
  for (const Variability& star : series.variability())
    for (const Wave& wave : star.waves()) {
      const double order = wave.frequency * transit.period;
      if (wave.frequency < kFast || wave.amplitude < transit.depth) continue;
      for (long k = std::ceil((1 - kBeside) * order); k < (1 + kBeside) * order; ++k)
        orders.insert(k);
    }
  if (orders.empty() || length(orders) > kMost) return 1;
  const Index last = 2 * length(orders);
  Matrix curves(series.time().size(), last + 1);
  Index column = 0;
  for (const long k : orders) {
    const Eigen::ArrayXd angle =
        2 * kPi * k / transit.period * (series.time().array() - transit.t0);
    curves.col(column++) = angle.cos(), curves.col(column++) = angle.sin();
  }
  curves.col(last) = series.curve(transit);
  const Matrix system = series.normal(curves, weights);
  Matrix lower = system.leftCols(last + 1),
         sums = system.rightCols(1) + transit.depth * system.col(last);
  const double whole = sums(last) / std::sqrt(system(last, last));
  lower.diagonal().head(last).array() += 1e-6 * lower.diagonal().head(last).mean();
  if (!cholesky(lower) || !(whole > 0)) return 1;
  solve_lower(lower, sums);
  return std::clamp(sums(last) / whole, 0.0, 1.0);
}

}  // namespace

std::vector<Verdict> judge(Series& series, const Plan& plan, const Transits& found,
                           const std::vector<double>& snr_when_found, const Weights& weights) {
  const Index m = length(found);
  std::vector<Verdict> verdicts(m);
  for (Index j = 0; j < m; ++j)
    for (Index k = j - 1; k >= 0; --k)
      if (verdicts[k].source < 0 && is_echo(found[j], found[k], plan)) verdicts[j].source = k;
  // A binary's secondary may have been found first, but the primary stands for it.
  for (Index j = 0; j < m; ++j) {
    const Index k = verdicts[j].source;
    if (k < 0 || snr_when_found[j] < kLoudEvent || found[j].depth < found[k].depth ||
        std::abs(found[j].period - found[k].period) > 0.01 * found[k].period)
      continue;
    for (Verdict& each : verdicts)
      if (each.source == k) each.source = j;
    verdicts[j].source = -1, verdicts[k].source = j;
  }
  for (Index j = 0; j < m; ++j) {
    const auto events = events_of(series, plan, found[j], weights);
    // When it was found, the others may still have counted as noise.
    const double now =
        found[j].depth * std::sqrt(series.measure(series.curve(found[j]), weights).denominator);
    const bool loud = std::max(snr_when_found[j], now) > kLoudEvent * std::sqrt(length(events)) &&
                      found[j].duration > 2 * plan.exposure;
    verdicts[j].real =
        loud || (plan.log_false_alarms(found[j], snr_when_found[j]) < std::log(kSureAlarm) &&
                 is_steady(events));
  }
  for (bool changed = true; std::exchange(changed, false);) {
    for (Index j = 0; j < m; ++j) {
      Verdict& verdict = verdicts[j];
      if (verdict.source >= 0) continue;
      Transits removed;
      for (Index k = 0; k < m; ++k) {
        const Index root = verdicts[k].source < 0 ? k : verdicts[k].source;
        if (root == j || verdicts[root].real) removed.push_back(found[k]);
      }
      series.subtract(removed);
      const Table rest(series, found[j], plan.width(found[j].duration) / 4, plan.whole);
      const Measure left = series.measure(series.curve(found[j]), rest.weights);
      double snr = (found[j].depth + left.depth()) * std::sqrt(left.denominator);
      auto events = events_of(series, plan, found[j], rest.weights);
      if (const auto clear = drop_covered(events, found[j], removed, plan))
        snr = std::min(snr, *clear);
      if (snr < kLoudEvent) snr *= share_clear_of_waves(series, found[j], rest.weights);
      verdict.false_alarm = false_alarm(plan, found[j], snr, events, rest);
      verdict.weights = rest.weights;
      if (verdict.false_alarm < kSureAlarm && !verdict.real) verdict.real = changed = true;
    }
  }
  return verdicts;
}

}  // namespace everest::detail
