// Takes out the strongest signal and searches again, until only noise is left. Then judges them
// all.
#include <algorithm>

#include "numerics/statistics.hpp"
#include "transits/grouping.hpp"
#include "transits/judgement.hpp"
#include "transits/pairs.hpp"
#include "transits/refine.hpp"
#include "transits/timing.hpp"
#include "transits/vetting_metrics.hpp"

namespace everest::detail {
namespace {

constexpr Index kMostSignals = 12, kMostLoudEvents = 40;  // the second come on top
constexpr double kMovesTheStar = 9;  // snr, from which a signal has a part in the star's own model
constexpr double kSineLike = 0.85;   // of the snr; a transit of a sixth of its period gives 0.7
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
  found[which] = found[which].times.empty() ? refine(series, plan, found[which], weights, true)
                                            : retimed(series, plan, found[which], weights);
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
      for (const bool wary : {false, true}) {
        // A deeper transit and some odd harmonics would together pass for its secondary eclipse.
        series.ignore_all_but(series.dips(out.found));
        refit(series, plan, out.found, length(out.found) - 1);
        series.relearn(out.found, wary);
      }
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

// The share of the brightest flux that is lost at the faintest phase of that period.
double range_of_flux(const Series& series, double period) {
  constexpr Index kPhases = 24;
  std::vector<std::vector<double>> fluxes(kPhases);
  for (const Series::Part& part : series.parts()) {
    const Vector flux = part.flux.array() * (-part.systematics).array().exp();
    const double level = median(flux);
    for (Index i = 0; i < part.size(); ++i) {
      const double phase = part.time[i] / period - std::floor(part.time[i] / period);
      fluxes[static_cast<Index>(phase * kPhases) % kPhases].push_back(1 + (flux[i] / level - 1) /
                                                                              part.crowding);
    }
  }
  double lowest = kInfinity, highest = 0;
  for (const std::vector<double>& each : fluxes) {
    if (each.empty()) continue;
    const double usual = median(Vector::Map(each.data(), length(each)));
    lowest = std::min(lowest, usual), highest = std::max(highest, usual);
  }
  return 1 - lowest / highest;
}

Findings search_stretches(std::vector<Stretch> stretches, const std::vector<Vector>& times,
                          const Plan& plan, const SearchOptions& options, Workers& workers,
                          double share) {
  Series series(std::move(stretches), workers);
  Iterations all =
      search_iteratively(series, plan, plan.widened(times), options.false_alarm, workers, share);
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
    const std::vector<Verdict> verdicts = judge(series, plan, found, all.snr, weights);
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
      // Its own echoes stay in the data, for the vetting to see. But a secondary would bias its
      // depth, through the star's waves.
      Transit own = found[j];
      Transits others, apart;
      for (Index k = 0; k < length(found); ++k) {
        if (k == j) continue;
        if (verdicts[k].source != j) others.push_back(found[k]);
        if (verdicts[k].source != j || !(series.curve(own).dot(series.curve(found[k])) > 0))
          apart.push_back(found[k]);
      }
      series.subtract(apart);
      // The star's waves may take over the time between wide eclipses, and so deepen them.
      own.depth = std::min(series.measure(series.curve(own), verdicts[j].weights).depth(),
                           own.duration > kLargestShare * own.period && own.period > 0
                               ? range_of_flux(series, own.period)
                               : kInfinity);
      Finding& finding = findings.found.emplace_back(
          vetting_metrics(series, plan, own, others, verdicts[j].weights));
      finding.false_alarm = verdicts[j].false_alarm;
      // The shuffled events know nothing of waves, and most spotted stars leave a weak one.
      if (finding.snr < kLoudEvent && finding.sine_snr > kSineLike * finding.snr)
        finding.false_alarm = 1;
      if (finding.false_alarm > options.false_alarm) {
        findings.found.pop_back();
        if (!left) left = &all.periodograms[j];
        continue;
      }
      series.subtract({found.begin(), found.begin() + j});
      finding.periodogram = listed(
          periodogram_of(finding, all.periodograms[j], series, plan, verdicts[j].weights, workers));
      reported.push_back(own);
    }
  }
  findings.periodogram = listed(left ? *left : all.periodograms.back());
  series.subtract(reported);
  describe_rest(series, findings);
  return findings;
}

}  // namespace

Findings find_transits(const std::vector<Season>& seasons, const SearchOptions& options) {
  const std::vector<Vector> times = usable_times(seasons);
  const Plan plan(times, options);
  Workers workers(options.threads, options.progress);
  Findings findings =
      search_stretches(all_stretches(seasons, workers, 0.3), times, plan, options, workers, 0.7);

  // Eclipses that fill most of the orbit leave too few rows between them for any other signal. So
  // the star is searched again with their harmonics as its own waves.
  const auto fills_orbit = [](const Finding& one) {
    return one.snr > kLoudEvent && one.period > 0 && one.duration > kLargestShare * one.period;
  };
  if (const auto wide = std::find_if(findings.found.begin(), findings.found.end(), fills_orbit);
      wide != findings.found.end()) {
    const Finding binary = *wide;
    const auto unlisted = findings.unlisted;  // its secondary, which is now among the waves
    std::vector<Stretch> stretches = all_stretches(seasons, workers, 0);
    for (Stretch& part : stretches) part.orbit = 2 * binary.period;  // the eclipses may alternate
    findings = search_stretches(std::move(stretches), times, plan, options, workers, 0);
    // What the waves miss of so sharp a shape also shows at its beat with the cadence.
    const double cadences = binary.period / plan.exposure;
    const double beat = binary.period / std::abs(cadences - std::round(cadences));
    const auto in_step = [&](const Finding& one) {
      const auto with = [&](double period, double slip) {
        const double order = std::max(one.period / period, period / one.period);
        return order < 4.5 && std::abs(order / std::round(order) - 1) * plan.whole.length() < slip;
      };
      return one.period > 0 && (with(binary.period, binary.duration) ||
                                (one.snr < binary.snr / kLoudEvent && with(beat, one.duration)));
    };
    findings.found.erase(std::remove_if(findings.found.begin(), findings.found.end(), in_step),
                         findings.found.end());
    findings.found.push_back(binary);
    findings.unlisted.insert(findings.unlisted.end(), unlisted.begin(), unlisted.end());
  }
  std::stable_sort(findings.found.begin(), findings.found.end(),
                   [](const Finding& a, const Finding& b) { return a.snr > b.snr; });
  return findings;
}

}  // namespace everest::detail
