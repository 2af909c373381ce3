#include "transits/grouping.hpp"

#include <algorithm>

#include "transits/refine.hpp"
#include "transits/significance.hpp"
#include "transits/timing.hpp"

namespace everest::detail {
namespace {

constexpr double kDecisive = 25;  // in chi^2: five sigma

Peak as_peak(const Series& series, const Plan& plan, const Transit& transit,
             const Weights& weights) {
  const double snr = series.measure(series.curve(transit), weights).snr();
  return {transit, snr, plan.log_false_alarms(transit, snr)};
}

// A period below the range shows within it as a multiple.
Peak shortest_period(const Series& series, const Plan& plan, const Peak& alias,
                     const Weights& weights) {
  Peak best = alias;
  const double least =
      std::max(kFewestCadencesInPeriod * plan.exposure, 2 * alias.transit.duration);
  for (int parts = 2; parts <= 8 && alias.transit.period / parts >= least; ++parts) {
    Transit often = alias.transit;
    often.period /= parts;
    if (often.period >= plan.shortest) continue;
    const Peak peak = as_peak(series, plan, often, weights);
    if (peak.snr * peak.snr > best.snr * best.snr + kDecisive) best = peak;
  }
  if (best.transit.period == alias.transit.period) return alias;
  return as_peak(series, plan, refine(series, plan, best.transit, weights, true), weights);
}

// Whether two events have one depth and one duration. Their errors are the noise model's own, since
// loud events that are still in the data swell the scatter of all others.
bool are_alike(const Series& series, const Plan& plan, Transits pair) {
  constexpr double kUnlike = 0.06, kSigma = 4;  // the first is what spots and sampling may do
  const Weights plain = Weights::Ones(series.seasons());
  double depth_variance = 0, duration_variance = 0;
  for (Transit& one : pair) {
    one = refine(series, plan, one, plain, true);
    depth_variance += 1 / series.measure(series.curve(one), plain).denominator;
    duration_variance += std::pow(ephemeris_errors(series, plan, one, plain)[2], 2);
  }
  const auto agree = [&](double first, double second, double variance) {
    return std::abs(first - second) <
           std::hypot(kUnlike * (first + second) / 2, kSigma * std::sqrt(variance));
  };
  return agree(pair[0].depth, pair[1].depth, depth_variance) &&
         agree(pair[0].duration, pair[1].duration, duration_variance);
}

// Any two dips are periodic, and some period fits three. They are one planet's only if they are
// alike, and if no transit of that period is missing.
bool is_coincidence(const Series& series, const Plan& plan, const Peak& train,
                    const Weights& weights) {
  constexpr double kMissing = 0.25;  // of the mean depth
  Transit unsubtracted = train.transit;
  unsubtracted.depth = 0;
  Transits seen;
  double loudest = 0;
  bool missing = false;
  for (const Event& event : events_of(series, plan, unsubtracted, weights)) {
    const double depth = event.measure.depth(), lack = train.transit.depth - depth;
    loudest = std::max(loudest, event.measure.snr());
    if (depth < kMissing * train.transit.depth) {
      missing |= lack * lack * event.measure.denominator > kDecisive;
    } else if (event.measure.snr() > 3) {
      seen.push_back({event.time, 0, train.transit.duration, train.transit.grazing, depth});
    }
  }
  if (loudest < kLoudEvent || seen.size() > 3) return false;
  if (missing || seen.size() != 2) return missing;
  return !are_alike(series, plan, seen);
}

}  // namespace

Peak regrouped(const Series& series, const Plan& plan, const Pass& pass, const Peak& best) {
  if (best.snr < kLoudEvent || pass.peaks.back().transit.period > 0) return best;
  const Weights& weights = pass.weights(plan, best.transit.duration);
  Peak found = best.transit.period > 0 ? shortest_period(series, plan, best, weights) : best;
  const Transit loudest = refine(series, plan, pass.peaks.back().transit, weights, true);
  if (const auto uneven = uneven_train(series, plan, loudest, weights, found.snr))
    return as_peak(series, plan, *uneven, weights);
  if (found.transit.period > 0 && is_coincidence(series, plan, found, weights))
    return as_peak(series, plan, loudest, weights);
  return found;
}

}  // namespace everest::detail
