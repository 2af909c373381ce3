#include "transits/timing.hpp"

#include <algorithm>

#include "transits/refine.hpp"
#include "transits/significance.hpp"

namespace everest::detail {
namespace {

constexpr Index kFewestEvents = 4, kMostEvents = 200;
// How early or late a transit may be: in durations, and as a share of the period. Beyond, unrelated
// dips would pass for a train.
constexpr double kLatest = 2.5, kLatestShare = 0.2;

// The times of the events that are about as deep as `loudest`, ascending.
std::vector<double> alike_events(const Table& table, const Plan& plan, const Transit& loudest) {
  constexpr double kUnlike = 0.4;  // of its depth, which noise has raised
  std::vector<double> times;
  for (const Index at :
       table.strongest(kMostEvents, kSeenSingly, 2 * plan.width(loudest.duration))) {
    const Measure event = table.at(at);
    if (std::abs(event.depth() - loudest.depth) <
        kUnlike * loudest.depth + 2 / std::sqrt(event.denominator))
      times.push_back(table.time(at));
  }
  std::sort(times.begin(), times.end());
  return times;
}

// Sets t0 and the period by least squares. `cycles` and `times` run in parallel.
void fit_ephemeris(Transit& train, const std::vector<double>& cycles,
                   const std::vector<double>& times) {
  const auto n = Eigen::ArrayXd::Map(cycles.data(), length(cycles)),
             t = Eigen::ArrayXd::Map(times.data(), length(times));
  train.period = ((n - n.mean()) * (t - t.mean())).sum() / (n - n.mean()).square().sum();
  train.t0 = t.mean() + train.period * (std::round(n.mean()) - n.mean());
}

// Follows the events from one on, in steps of about the train's period, and fits its ephemeris.
// Returns how many it took in.
Index follow_events(Transit& train, const std::vector<double>& events, Index first, double latest) {
  std::vector<double> cycles{0}, times{events[first]};
  for (Index e = first + 1; e < length(events); ++e) {
    const double since = events[e] - times.back(), steps = std::round(since / train.period);
    if (steps < 1 || std::abs(since - steps * train.period) > 2 * latest) continue;
    cycles.push_back(cycles.back() + steps), times.push_back(events[e]);
    if (length(times) >= kFewestEvents) fit_ephemeris(train, cycles, times);
  }
  return length(times);
}

// Gives each cycle the best time within `latest` days of the ephemeris, where it is seen at all.
// Returns the share of the cycles with data in which it is.
double time_cycles(Transit& train, const Table& table, const Plan& plan, double latest) {
  constexpr double kSeenInPlace = 3;  // sigma
  std::vector<double> all, cycles, times;
  double covered = 0;
  for (double cycle = train.cycle(plan.whole.first); cycle <= train.cycle(plan.whole.last);
       ++cycle) {
    const double due = train.t0 + cycle * train.period;
    const Index first = std::max((due - latest - table.start) / table.step, 0.0);
    const Index end =
        std::clamp<Index>((due + latest - table.start) / table.step + 1, 0, table.size());
    double best = kSeenInPlace, fair = 0;
    all.push_back(due);
    for (Index i = first; i < end; ++i) {
      if (!(table.denominator[i] > table.fair_denominator)) continue;
      ++fair;
      const Measure event = table.at(i);
      if (event.snr() > best && 2 * event.depth() > train.depth)
        best = event.snr(), all.back() = table.time(i);
    }
    if (best > kSeenInPlace) cycles.push_back(cycle), times.push_back(all.back());
    covered += best > kSeenInPlace || fair * table.step > 1.8 * latest;
  }
  if (length(times) < kFewestEvents) return 0;
  fit_ephemeris(train, cycles, times);
  train.times = all;
  return length(times) / covered;
}

// Whether the odd events' lag behind the even ones is most of what the ephemeris leaves.
bool alternates(const Transit& train, const std::vector<Event>& events) {
  double lag = 0, squares = 0, weight = 0;
  for (const auto& [time, measure] : events) {
    const double cycle = train.cycle(time), late = time - train.t0 - cycle * train.period;
    lag += measure.denominator * late * (std::fmod(cycle, 2) == 0 ? 1 : -1);
    squares += measure.denominator * late * late, weight += measure.denominator;
  }
  return lag * lag > 0.7 * squares * weight;
}

// Whether most of the events are on time for that strict train. The rest are then another planet's.
bool is_mostly(const Transit& strict, const std::vector<Event>& events, double width) {
  constexpr double kOnTime = 0.04;  // of the width, which is the step of their times
  const auto on_time = [&](const Event& event) {
    // A box's time is good to about its width over twice its snr.
    return std::abs(strict.offset(event.time)) <
           width * std::hypot(kOnTime, 0.5 / std::max(event.measure.snr(), 3.0));
  };
  return strict.period > 0 &&
         5 * std::count_if(events.begin(), events.end(), on_time) >= 3 * length(events);
}

// Days by which a transit of this train may be early or late.
double latest(const Transit& train, double width) {
  return std::min(kLatest * width, kLatestShare * train.period);
}

}  // namespace

Transit retimed(const Series& series, const Plan& plan, const Transit& train,
                const Weights& weights) {
  const auto snr = [&](const Transit& one) {
    return series.measure(series.curve(one), weights).snr();
  };
  Transit best = refine(series, plan, train, weights, true);
  // Too short a transit fits anywhere within the true one, and its times then keep it short.
  for (const double longer : {1.0, 2.0}) {
    Transit tried = best;
    tried.duration *= longer, tried.depth /= longer;
    const double width = plan.width(tried.duration);
    for (int round = 0; round < 2; ++round) {
      time_cycles(tried, Table(series, tried, width / 48, plan.whole), plan, latest(tried, width));
      tried = refine(series, plan, tried, weights, true);
    }
    if (snr(tried) > snr(best)) best = tried;
  }
  return best;
}

std::optional<Transit> uneven_train(const Series& series, const Plan& plan, const Transit& loudest,
                                    const Weights& weights, const Peak& rival) {
  constexpr double kMostlySeen = 0.75;
  // The chi^2 that a free time may gain by chance; and the share that a wrong shape may.
  constexpr double kCostOfTime = 6, kShapeError = 0.05;
  const double width = plan.width(loudest.duration), step = width / 24;
  const Table table(series, loudest, step, plan.whole);
  const std::vector<double> events = alike_events(table, plan, loudest);
  const auto gain = [&](const Transit& train) {
    return std::pow(series.measure(series.curve(train), weights).snr(), 2);
  };

  std::optional<Transit> best;
  double most = 0;
  for (Index first = 0; first < 3 && first + kFewestEvents <= length(events); ++first) {
    for (Index next = first; next < std::min(first + 5, length(events) - 1); ++next) {
      Transit train = loudest;
      train.period = events[next + 1] - events[next];
      if (train.period < 5 * width ||
          follow_events(train, events, first, latest(train, width)) < kFewestEvents ||
          time_cycles(train, table, plan, latest(train, width)) < kMostlySeen)
        continue;
      if (const double value = gain(train); value > most) most = value, best = train;
    }
  }
  if (!best) return {};
  Transit train = *best;
  for (int round = 0; round < 2; ++round) {  // one event gave the shape only roughly
    train = refine(series, plan, train, weights, true);
    time_cycles(train, Table(series, train, step, plan.whole), plan, latest(train, width));
  }
  Transit strict = train;
  strict.times.clear();
  const std::vector<Event> seen = events_in_data(series, plan, train, weights);
  const double other = std::max({rival.snr * rival.snr, kDetected * kDetected,
                                 gain(refine(series, plan, strict, weights, true))});
  if (gain(train) < (1 + kShapeError) * other + kCostOfTime * (length(seen) + 4)) return {};
  if (!alternates(train, seen))
    return is_mostly(rival.transit, seen, width) ? std::nullopt : std::optional(train);
  // An odd and an even event at the ends tilt the ephemeris, which every other one does not.
  std::vector<double> cycles, times;
  for (const Event& event : seen)
    if (const double cycle = (train.cycle(event.time) - train.cycle(loudest.t0)) / 2;
        cycle == std::round(cycle))
      cycles.push_back(cycle), times.push_back(event.time);
  if (times.size() < 2) return {};
  fit_ephemeris(strict, cycles, times);
  return refine(series, plan, strict, weights, true);
}

}  // namespace everest::detail
