// Takes out the strongest signal and searches again, until only noise is left. Then judges them
// all.
#include <algorithm>
#include <utility>

#include "transits/grouping.hpp"
#include "transits/pairs.hpp"
#include "transits/refine.hpp"
#include "transits/vetting_metrics.hpp"

namespace everest::detail {
namespace {

constexpr Index kMostSignals = 12, kMostLoudEvents = 40;  // the second come on top
constexpr double kMovesTheStar = 9;  // snr, from which a signal has a part in the star's own model
constexpr double kSureAlarm = 0.01;  // a signal as unlikely is no part of the others' noise
constexpr Index kFewestToSearch = 100;  // cadences; fewer tell too little of the noise

struct Iterations {
  Transits found;
  std::vector<double> snr;           // when each was found
  std::vector<bool> outside;         // whether its period is beyond those asked for
  std::vector<Vector> periodograms;  // before each was found, and last after all
  bool complete = true;
};

std::vector<Vector> usable_times(const std::vector<Season>& seasons) {
  std::vector<Vector> times;
  for (const Season& season : seasons) {
    const Problem problem(season.star);
    times.push_back(take(problem.time, rows_without(problem.flags, kBad | kMissing)));
    require(times.back().size() >= kFewestToSearch,
            "too few cadences to search: " + std::to_string(times.back().size()) +
                " are usable, and at least " + std::to_string(kFewestToSearch) + " are needed");
  }
  return times;
}

Peak best_peak(const Series& series, const Plan& plan, const Pass& pass, Workers& workers) {
  std::vector<Peak> peaks = pass.peaks;
  const auto polish = [&](Peak& peak, bool fully) {
    const Weights& weights = pass.weights(plan, peak.transit.duration);
    const Transit better = refine(series, plan, peak.transit, weights, fully);
    peak = measured_peak(series, plan, better, pass.weights(plan, better.duration));
  };
  workers.for_each(length(peaks), [&](Index i) { polish(peaks[i], false); });
  Peak best;
  for (const Peak& peak : peaks)
    if (peak.log_false_alarms < best.log_false_alarms) best = peak;
  if (best.snr > 0) polish(best, true);
  if (best.transit.period > 0) {  // all its other events may lie in gaps
    const auto events = events_in_data(series, plan, best.transit, pass.tables[0].weights);
    if (events.size() == 1) best.transit.t0 = events[0].time, best.transit.period = 0;
  }
  return regrouped(series, plan, pass, best);
}

Weights weights_for(const Series& series, const Plan& plan, const Transit& transit) {
  return Table(series, transit, plan.width(transit.duration) / 4, plan.whole).weights;
}

// Fits one of them again, with the rest subtracted.
void refit(Series& series, const Plan& plan, Transits& found, Index which) {
  series.subtract(found);
  const Weights weights = weights_for(series, plan, found[which]);
  series.subtract(without(found, which));
  found[which] = refine(series, plan, found[which], weights, true);
}

// `periodogram` of the wider plan, in the bins of the narrower.
Vector cropped(const Vector& periodogram, const Plan& wide, const Plan& plan) {
  const double scale = kPeriodogramBins / std::log(wide.longest / wide.shortest);
  const double first = scale * std::log(plan.shortest / wide.shortest);
  const double step = scale * std::log(plan.longest / plan.shortest) / kPeriodogramBins;
  Vector out(kPeriodogramBins);
  for (Index i = 0; i < out.size(); ++i)
    out[i] = periodogram[std::min<Index>(first + (i + 0.5) * step, kPeriodogramBins - 1)];
  return out;
}

// A signal beyond the periods of `plan` shows within them as aliases, and hides others as noise.
// So if anything shows at all, the sure signals are first taken from all of `wide`.
Iterations search_iteratively(Series& series, const Plan& plan, std::optional<Plan> wide,
                              double false_alarm, Workers& workers, double share) {
  // Judged against its own star a signal seldom gains, and then little.
  const double worth_judging = std::log(-std::log1p(-std::min(false_alarm, 0.9))) + 1.5;
  Iterations out;
  for (Index events = 0;; share /= 2) {
    Peak best;
    Vector& periodogram = out.periodograms.emplace_back();
    const auto look = [&](const Plan& over, double bar, double part) {
      const Pass pass = find_peaks(series, over, workers, part * share);
      const Peak peak = best_peak(series, over, pass, workers);
      const bool passed = peak.log_false_alarms < bar && peak.transit.depth > 0;
      if (passed) best = peak;
      if (&over == &plan) periodogram = pass.periodogram;
      if (periodogram.size() == 0) periodogram = cropped(pass.periodogram, over, plan);
      return passed;
    };
    const bool first = out.found.empty();
    if (first && !look(plan, worth_judging, wide ? 0.25 : 0.5)) return out;
    if (wide && !look(*wide, std::log(kSureAlarm), 0.25)) wide.reset();
    if (!wide && !first && !look(plan, worth_judging, 0.25)) return out;
    const bool event = best.transit.period == 0 && best.snr > kLoudEvent;
    events += event;
    out.complete = event ? events <= kMostLoudEvents : length(out.found) - events < kMostSignals;
    if (!out.complete) return out;
    out.found.push_back(best.transit);
    out.snr.push_back(best.snr);
    out.outside.push_back(!plan.holds(best.transit) && (wide || best.snr > kLoudEvent));
    if (best.snr > kMovesTheStar) {
      series.relearn(out.found, false);
      refit(series, plan, out.found, length(out.found) - 1);
      series.relearn(out.found, true);
    }
    series.subtract(out.found);
  }
}

// Pairs its lone events anew, and keeps its lists in step. Returns whether the grouping changed.
bool regroup(Series& series, const Plan& plan, Iterations& all) {
  const Iterations before = all;
  const Rows origins = pair_events(series, plan, all.found);
  all.snr.clear(), all.outside.clear(), all.periodograms.clear();
  for (Index j = 0; j < length(origins); ++j) {
    const Transit &now = all.found[j], &then = before.found[origins[j]];
    const bool same = now.period == then.period;
    const Weights plain = Weights::Ones(series.seasons());
    all.snr.push_back(same ? before.snr[origins[j]]
                           : now.depth *
                                 std::sqrt(series.measure(series.curve(now), plain).denominator));
    all.outside.push_back(same ? before.outside[origins[j]] : !plan.holds(now));
    all.periodograms.push_back(before.periodograms[origins[j]]);
  }
  all.periodograms.push_back(before.periodograms.back());
  const auto single = [](const Transit& one) { return one.period == 0; };
  return all.found.size() != before.found.size() ||
         std::count_if(all.found.begin(), all.found.end(), single) !=
             std::count_if(before.found.begin(), before.found.end(), single);
}

// The periodogram in which a signal was found, with its own peak refined. A loud signal was still
// bending the noise model then, so that pass is made again. The series must hold it.
Vector periodogram_of(const Finding& finding, Vector periodogram, const Series& series,
                      const Plan& plan, const Weights& weights, Workers& workers) {
  constexpr double kGridLoss = 0.15;  // of the snr, at most
  if (finding.period < plan.shortest) return periodogram;
  const Index bin = periodogram_bin(plan, finding.period);
  if (finding.snr > kMovesTheStar && std::abs(periodogram.maxCoeff() / finding.snr - 1) > kGridLoss)
    periodogram = find_peaks(series, plan, workers, 0, weights).periodogram;
  periodogram[bin] = finding.snr;
  return periodogram;
}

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

struct Verdict {
  double false_alarm = 1;
  Weights weights;
  bool real = false;  // is left out of the noise that the others are judged against
  Index source = -1;  // the signal that it is an echo of
};

// Loud events and steady, unlikely trains are taken as real from the start, so that they do not
// hide each other. Other lone dips stay in the noise until they are shown to stand out from it.
std::vector<Verdict> judge(Series& series, const Plan& plan, const Iterations& all,
                           const Weights& weights) {
  const Transits& found = all.found;
  const Index m = length(found);
  std::vector<Verdict> verdicts(m);
  for (Index j = 0; j < m; ++j) {
    for (Index k = j - 1; k >= 0; --k)
      if (verdicts[k].source < 0 && is_echo(found[j], found[k], plan)) verdicts[j].source = k;
    const auto events = events_of(series, plan, found[j], weights);
    const bool loud = all.snr[j] > kLoudEvent * std::sqrt(length(events)) &&
                      found[j].duration > 2 * plan.exposure;
    verdicts[j].real =
        loud ||
        (plan.log_false_alarms(found[j], all.snr[j]) < std::log(kSureAlarm) && is_steady(events));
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
      verdict.false_alarm = false_alarm(plan, found[j], snr, events, rest);
      verdict.weights = rest.weights;
      if (verdict.false_alarm < kSureAlarm && !verdict.real) verdict.real = changed = true;
    }
  }
  return verdicts;
}

void describe_rest(const Series& series, Findings& findings) {
  const Vector residuals = series.residuals() + series.correlated_noise();
  for (const Series::Part& part : series.parts()) {
    for (Index i = 0; i < part.size(); ++i) {
      if (part.ignored(i)) continue;
      findings.time.push_back(part.time[i]);
      findings.residual.push_back(residuals[part.first + i]);
      findings.error.push_back(std::hypot(std::sqrt(part.variance[i]), part.process_kernel.red));
      findings.exposure.push_back(part.exposure);
    }
  }
  for (const Variability& star : series.variability())
    for (const Wave& wave : star.waves())
      findings.lines.push_back({1 / wave.frequency, wave.amplitude});
}

}  // namespace

Findings find_transits(const std::vector<Season>& seasons, const SearchOptions& options) {
  const std::vector<Vector> times = usable_times(seasons);
  const Plan plan(times, options);
  Workers workers(options.threads, options.progress);
  Series series(all_stretches(seasons, workers, 0.3), workers);
  Iterations all =
      search_iteratively(series, plan, plan.widened(times), options.false_alarm, workers, 0.7);
  Transits& found = all.found;

  Findings findings;
  findings.shortest = plan.shortest, findings.longest = plan.longest;
  findings.complete = all.complete;
  const auto listed = [](const Vector& v) { return std::vector<double>(v.begin(), v.end()); };
  const Vector* left = nullptr;  // the periodogram before the first signal that is refused
  Transits reported;
  if (!found.empty()) {
    const bool strong = *std::max_element(all.snr.begin(), all.snr.end()) > kMovesTheStar;
    for (int round = 0; round < 3; ++round) {  // a wrong grouping has made its events seem noisy
      if (strong) series.relearn(found, false);
      for (Index j = 0; j < length(found) && (strong || found.size() > 1); ++j)
        refit(series, plan, found, j);
      if (!regroup(series, plan, all)) break;
    }
    const Weights weights = weights_for(series, plan, found[0]);
    fit_depths(series, found, weights);
    const std::vector<Verdict> verdicts = judge(series, plan, all, weights);
    for (Index j = 0; j < length(found); ++j) {
      // What is left of a signal that is refused must not count as accounted for.
      const Index source = verdicts[j].source;
      if (source >= 0 ? verdicts[source].false_alarm <= options.false_alarm : all.outside[j])
        findings.unlisted.push_back({found[j].t0, found[j].period, found[j].duration});
      if (source >= 0) continue;
      // Nothing tells so brief an event, if it does not repeat, from bad cadences.
      const bool brief = found[j].period == 0 && found[j].duration < 2 * plan.exposure;
      if (brief || !(verdicts[j].false_alarm <= options.false_alarm && found[j].depth > 0)) {
        if (!left) left = &all.periodograms[j];
        continue;
      }
      if (all.outside[j]) {
        findings.outside.push_back(found[j].period);
        reported.push_back(found[j]);
        continue;
      }
      Transits others;  // its own echoes stay in the data, for the vetting to see
      for (Index k = 0; k < length(found); ++k)
        if (k != j && verdicts[k].source != j) others.push_back(found[k]);
      Transit own = found[j];
      series.subtract(others);
      own.depth = series.measure(series.curve(own), verdicts[j].weights).depth();
      Finding& finding = findings.found.emplace_back(
          vetting_metrics(series, plan, own, others, verdicts[j].weights));
      finding.false_alarm = verdicts[j].false_alarm;
      series.subtract({found.begin(), found.begin() + j});
      finding.periodogram = listed(
          periodogram_of(finding, all.periodograms[j], series, plan, verdicts[j].weights, workers));
      reported.push_back(own);
    }
  }
  std::stable_sort(findings.found.begin(), findings.found.end(),
                   [](const Finding& a, const Finding& b) { return a.snr > b.snr; });
  findings.periodogram = listed(left ? *left : all.periodograms.back());
  series.subtract(reported);
  describe_rest(series, findings);
  return findings;
}

}  // namespace everest::detail
