#include "transits/grouping.hpp"

#include <algorithm>

#include "transits/pairs.hpp"
#include "transits/refine.hpp"
#include "transits/significance.hpp"
#include "transits/timing.hpp"

namespace everest::detail {
namespace {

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
    const Peak peak = measured_peak(series, plan, often, weights);
    if (peak.snr * peak.snr > best.snr * best.snr + kDecisive) best = peak;
  }
  if (best.transit.period == alias.transit.period) return alias;
  return measured_peak(series, plan, refine(series, plan, best.transit, weights, true), weights);
}

// Any two dips are periodic, and some period fits three. They are one planet's only if they are
// alike, and if no transit of that period is missing.
bool is_coincidence(const Series& series, const Plan& plan, const Transit& train) {
  const Transits seen = seen_singly(series, plan, train, 3);
  const auto detected = [&](const Transit& one) {
    return series.measure(series.curve(one), Weights::Ones(series.seasons())).snr() > kDetected;
  };
  if (std::none_of(seen.begin(), seen.end(), detected)) return false;
  if (lacks_a_transit(series, plan, train)) return true;
  return seen.size() == 2 && !are_alike(series, plan, seen);
}

}  // namespace

Peak regrouped(const Series& series, const Plan& plan, const Pass& pass, const Peak& best) {
  const Peak& single = pass.peaks.back();
  if (!(best.snr > 0) || single.transit.period > 0) return best;
  const Weights& weights = pass.weights(plan, best.transit.duration);
  const bool loud = best.snr > kLoudEvent && best.transit.period > 0;
  const Peak found = loud ? shortest_period(series, plan, best, weights) : best;
  if (single.snr < kSeenSingly) return found;
  const Transit loudest = refine(series, plan, single.transit, weights, true);
  if (const auto uneven = uneven_train(series, plan, loudest, weights, found))
    return measured_peak(series, plan, *uneven, weights);
  if (found.transit.period > 0 && is_coincidence(series, plan, found.transit))
    return measured_peak(series, plan, loudest, weights);
  return found;
}

}  // namespace everest::detail
