#include "transits/pairs.hpp"

#include <algorithm>
#include <numeric>

#include "transits/refine.hpp"
#include "transits/significance.hpp"

namespace everest::detail {
namespace {

// A single event as it is compared with others, in the logarithms of its depth and duration. The
// errors are the noise model's own, since loud events in the data swell the scatter of all others.
struct Likeness {
  Likeness(const Series& series, const Plan& plan, const Transit& event) {
    const Weights plain = Weights::Ones(series.seasons());
    const Measure measure = series.measure(series.curve(event), plain);
    snr = measure.snr();
    values << std::log(std::max(measure.depth(), 1e-9)), std::log(plan.width(event.duration));
    errors << 1 / std::max(snr, 1e-3),
        ephemeris_errors(series, plan, event, plain)[2] / plan.width(event.duration);
  }
  Eigen::Array2d apart(const Likeness& other) const { return (values - other.values).abs(); }
  Eigen::Array2d error(const Likeness& other) const {
    return (errors.square() + other.errors.square()).sqrt();
  }
  bool matches(const Likeness& other) const {
    constexpr double kUnlike = 0.06, kSigma = 4;  // the first is what spots and sampling may do
    return (apart(other).square() < kUnlike * kUnlike + (kSigma * error(other)).square()).all();
  }
  // That two unrelated dips are as alike. Those of one star spread over factors of about e^2 in
  // depth, and e in duration.
  double chance(const Likeness& other) const { return 2 * apart(other).max(error(other)).prod(); }

  double snr;
  Eigen::Array2d values, errors;
};

// But for one in six, which a flare or another planet may have spoilt.
bool are_all_alike(const std::vector<Likeness>& events) {
  return std::any_of(events.begin(), events.end(), [&](const Likeness& one) {
    const auto unlike = [&](const Likeness& other) { return !one.matches(other); };
    return std::count_if(events.begin(), events.end(), unlike) <= length(events) / 6;
  });
}

// Its events, if they may have lined up by chance; or else itself. It is one of `found`.
Transits taken_apart(Series& series, const Plan& plan, const Transits& found, Index which) {
  constexpr Index kMostByChance = 8;  // events that come at roughly even times
  const Transit& signal = found[which];
  if (signal.period == 0) return {signal};
  const Transits others = without(found, which);
  const bool uneven = !signal.times.empty();
  series.subtract(others);
  Transits events = seen_singly(series, plan, signal, uneven ? kMostByChance : 2);
  const auto looks = [&] {
    std::vector<Likeness> all;
    for (const Transit& event : events) all.emplace_back(series, plan, event);
    return all;
  };
  const std::vector<Likeness> first = looks();
  const auto weak = [](const Likeness& one) { return one.snr < kDetected; };
  if (first.empty() || std::any_of(first.begin(), first.end(), weak)) return {signal};
  if (!uneven) return events;
  // As one train, their differences have counted as noise.
  Transits apart = others;
  apart.insert(apart.end(), events.begin(), events.end());
  series.relearn(apart, false);
  series.subtract(others);
  for (Transit& one : events)
    one = refine(series, plan, one, Weights::Ones(series.seasons()), true);
  const std::vector<Likeness> own = looks();
  if (lacks_a_transit(series, plan, signal) || !are_all_alike(own)) return events;
  // Of many alike dips, some come at roughly even times.
  Index left_out = 0;
  for (Index j = 0; j < length(others); ++j) {
    if (others[j].period > 0) continue;
    series.subtract(without(apart, j));
    left_out += Likeness(series, plan, others[j]).matches(own[0]);
  }
  if (3 * left_out > length(events)) return events;
  series.relearn(found, false);
  return {signal};
}

// A signal, and the one of those found that it came from.
struct Traced {
  Transit transit;
  Index origin;
};
using Signals = std::vector<Traced>;

void subtract_all_but(Series& series, const Signals& all, Index one, Index other) {
  Transits rest;
  for (Index k = 0; k < length(all); ++k)
    if (k != one && k != other) rest.push_back(all[k].transit);
  series.subtract(rest);
}

// A dip may have been found in parts. Single events that touch become one, if that explains about
// as much.
void join_parts(Series& series, const Plan& plan, Signals& all) {
  constexpr double kAsMuch = 0.95;  // of the snr
  const Weights plain = Weights::Ones(series.seasons());
  for (Index e = 0; e < length(all); ++e) {
    for (Index f = length(all) - 1; f > e; --f) {
      const Transit one = all[e].transit, other = all[f].transit;
      const double first = std::min(one.t0 - one.duration / 2, other.t0 - other.duration / 2);
      const double last = std::max(one.t0 + one.duration / 2, other.t0 + other.duration / 2);
      if (one.period > 0 || other.period > 0 ||
          last - first > 1.1 * (plan.width(one.duration) + plan.width(other.duration)))
        continue;
      subtract_all_but(series, all, e, f);
      const Vector both = one.depth * series.curve(one) + other.depth * series.curve(other);
      const Transit whole = refine(
          series, plan, {(first + last) / 2, 0, last - first, kUsualGrazing, both.maxCoeff()},
          plain, true);
      if (series.measure(series.curve(whole), plain).snr() <
          kAsMuch * series.measure(both, plain).snr())
        continue;
      all[e].transit = whole;
      all.erase(all.begin() + f);
    }
  }
}

// Two single events become one planet's if each is like the other and like no third.
void join_alike(Series& series, const Plan& plan, Signals& all) {
  constexpr double kByChance = 0.02;  // for any pair of the star's single events
  Rows lone, joined;
  std::vector<Likeness> looks;
  for (Index e = 0; e < length(all); ++e) {
    if (all[e].transit.period > 0) continue;
    subtract_all_but(series, all, e, e);
    if (const Likeness look(series, plan, all[e].transit); look.snr >= kDetected)
      lone.push_back(e), looks.push_back(look);
  }
  const Index count = length(lone);
  const auto partners = [&](Index a) {
    return rows_where(count, [&](Index b) { return b != a && looks[a].matches(looks[b]); });
  };
  for (Index a = 0; a < count; ++a) {
    const Rows alike = partners(a);
    if (alike.size() != 1 || alike[0] < a || partners(alike[0]).size() != 1) continue;
    if (count > 2 && count * (count - 1) / 2 * looks[a].chance(looks[alike[0]]) > kByChance)
      continue;
    Transit pair = all[lone[a]].transit, &second = all[lone[alike[0]]].transit;
    pair.period = std::abs(second.t0 - pair.t0), pair.depth = (pair.depth + second.depth) / 2;
    subtract_all_but(series, all, lone[a], lone[alike[0]]);
    if (pair.duration > kLargestShare * pair.period || lacks_a_transit(series, plan, pair))
      continue;
    all[lone[a]].transit = refine(series, plan, pair, Weights::Ones(series.seasons()), true);
    second.depth = 0, joined.push_back(lone[alike[0]]);
  }
  std::sort(joined.rbegin(), joined.rend());
  for (const Index e : joined) all.erase(all.begin() + e);
}

}  // namespace

Transits seen_singly(const Series& series, const Plan& plan, const Transit& train, Index most) {
  const Weights plain = Weights::Ones(series.seasons());
  Transits seen;
  for (const auto& [time, measure] : events_in_data(series, plan, train, plain))
    if (measure.snr() > 3 && 4 * measure.depth() > train.depth)
      seen.push_back({time, 0, train.duration, train.grazing, measure.depth()});
  if (length(seen) > most) return {};
  for (Transit& one : seen) one = refine(series, plan, one, plain, true);
  return seen;
}

bool lacks_a_transit(const Series& series, const Plan& plan, const Transit& train) {
  // If its times are uneven, a transit that is due beside a gap may have fallen into that.
  double latest = 0;
  for (const double time : train.times)
    latest = std::max(latest, std::abs(time - train.t0 - train.cycle(time) * train.period));
  const auto has_data = [&](double time) {
    return latest == 0 || (series.time().array() - time).abs().minCoeff() < train.duration / 4;
  };
  const auto events = events_in_data(series, plan, train, Weights::Ones(series.seasons()));
  return std::any_of(events.begin(), events.end(), [&](const Event& event) {
    const double lack = train.depth - event.measure.depth();
    return 4 * event.measure.depth() < train.depth &&
           lack * lack * event.measure.denominator > kDecisive &&
           has_data(event.time - 2 * latest) && has_data(event.time + 2 * latest);
  });
}

bool are_alike(const Series& series, const Plan& plan, const Transits& pair) {
  return Likeness(series, plan, pair[0]).matches(Likeness(series, plan, pair[1]));
}

Rows pair_events(Series& series, const Plan& plan, Transits& found) {
  Signals all;
  for (Index j = 0; j < length(found); ++j)
    for (const Transit& part : taken_apart(series, plan, found, j)) all.push_back({part, j});
  join_parts(series, plan, all);
  join_alike(series, plan, all);
  found.clear();
  Rows origins;
  for (const Traced& one : all) found.push_back(one.transit), origins.push_back(one.origin);
  series.subtract(found);
  return origins;
}

std::vector<double> fitting_periods(const Series& series, const Plan& plan, Transit& train,
                                    const Table& rest) {
  constexpr Index kMostSeen = 4;   // with more, all the transits between them are seldom in gaps
  constexpr double kExcluded = 9;  // chi^2, by which the further transits would fit worse
  constexpr double kSteepness = 8.0 / 3;  // of the prior on the period (Kipping 2018)
  if (train.period == 0 || !train.times.empty()) return {};
  const std::vector<Event> events = events_of(series, plan, train, rest.weights);
  double most = 0;
  for (const Event& event : events) most = std::max(most, event.measure.denominator);
  std::vector<double> seen;
  for (const auto& [time, measure] : events)
    if (10 * measure.denominator > most ||
        train.depth * train.depth * measure.denominator > kExcluded)
      seen.push_back(time);
  if (length(seen) < 2 || length(seen) > kMostSeen) return {};
  long cycles = 0;
  for (const double time : seen)
    cycles = std::gcd(cycles, std::lround((time - seen[0]) / train.period));
  const double longest = cycles * train.period;

  const auto misfit = [&](double period) {
    Measure further;
    for (const Span& visit : plan.visits) {
      for (double time = seen[0] + period * std::ceil((visit.first - seen[0]) / period);
           time <= visit.last; time += period) {
        const auto same = [&](double known) { return 2 * std::abs(known - time) < period; };
        if (std::none_of(seen.begin(), seen.end(), same)) further.add(rest.nearest(time), 1);
      }
    }
    return train.depth * (train.depth * further.denominator - 2 * further.numerator);
  };
  std::vector<double> periods;
  double lowest = kInfinity, likeliest = train.period;
  const double shortest =
      std::max(train.duration / kLargestShare, std::min(plan.shortest, train.period));
  for (long parts = std::max<long>(longest / shortest, cycles); parts >= 1; --parts) {
    const double period = longest / parts, worse = misfit(period);
    if (worse > kExcluded && parts != cycles) continue;
    periods.push_back(period);
    const double cost = worse / 2 + kSteepness * std::log(period);
    if (cost < lowest && period <= std::max(plan.longest, train.period))
      lowest = cost, likeliest = period;
  }
  if (periods.size() < 2) return {};
  train.t0 = seen[(seen.size() - 1) / 2], train.period = likeliest;
  return periods;
}

}  // namespace everest::detail
