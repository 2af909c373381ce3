#include "transits/peaks.hpp"

#include <algorithm>

#include "transits/folding.hpp"

namespace everest::detail {
namespace {

using Peaks = std::vector<Peak>;

constexpr Index kRefined = 4;     // peaks; the grid loses too little for a later one to win
constexpr Index kFollowed = 100;  // peaks of one job, when other visits may confirm them
constexpr Index kJobSize = 4e6;   // epochs times base periods: some ten milliseconds
// A fold on every second or third epoch is 4 or 9 times less work, and loses up to a fifth of the
// snr. But a signal of 7 sigma then still stands above the noise of its job, so the job's best
// peaks are measured again on all the epochs. One more epoch is skipped in a visit longer than any
// one season, and one more for a train of so few events that the fold's own roundings are small.
constexpr double kLongVisit = 120;  // days
constexpr Index kFewEvents = 16;
constexpr Index kSharpened = 16;

void keep_best(Peaks& peaks, Index count) {
  std::stable_sort(peaks.begin(), peaks.end(), [](const Peak& a, const Peak& b) {
    return a.log_false_alarms < b.log_false_alarms;
  });
  peaks.resize(std::min(length(peaks), count));
}

Peak make_peak(const Plan& plan, double t0, double period, double duration, const Measure& sum) {
  const Transit transit{t0, period, duration, kUsualGrazing, sum.depth()};
  return {transit, sum.snr(), plan.log_false_alarms(transit, sum.snr())};
}

struct FoldJob {
  Index shape;  // in the plan
  Span visit;
  Index from, to;  // base periods, in strides
  Index stride;    // epochs
  Peaks peaks = {};
  Vector periodogram = Vector::Zero(kPeriodogramBins);
};

void run_fold(FoldJob& job, const Table& table, const Plan& plan, Index wanted) {
  const Template& shape = plan.templates[job.shape];
  const Index first = (job.visit.first - table.start) / table.step;
  const Index epochs = std::min<Index>(job.visit.length() / table.step + 2, table.size() - first);
  const Index size = (epochs + job.stride - 1) / job.stride;
  const auto taken = Eigen::seqN(first, size, job.stride);
  const bool cyclic = job.visit.length() >= kLongVisit && size > kFewEvents * job.to;
  Folder folder(table.numerator(taken), table.denominator(taken), cyclic);
  const float least = 0.01f * table.fair_denominator + 1e-30f;  // spares a division by 0 in gaps
  Eigen::ArrayXf squares(job.to + 1);
  double bar = 0;
  for (Index base = job.from; base < job.to; ++base) {
    const Index trials = folder.fold(base);
    for (Index s = 0; s < trials; ++s) {
      const double period = job.stride * table.step * folder.period(s);
      double& highest = job.periodogram[periodogram_bin(plan, period)];
      if (!folder.may_exceed(s, std::min(highest, bar), least)) continue;
      const auto sums = folder.sums(s);
      const auto numerator = sums.col(0), denominator = sums.col(1);
      const float top =
          (squares.head(sums.rows()) = numerator * (numerator.abs() / (denominator + least)))
              .maxCoeff();
      const double snr = std::sqrt(std::max(top, 0.0f));
      highest = std::max(highest, snr);
      if (snr <= bar) continue;
      const Index at =
          std::find(squares.begin(), squares.begin() + sums.rows() - 1, top) - squares.begin();
      const Peak peak = make_peak(plan, table.time(first + job.stride * at),
                                  std::clamp(period, plan.shortest, plan.longest), shape.duration,
                                  {numerator[at], denominator[at] + least});
      // One signal shows at several periods in a row.
      const bool same =
          !job.peaks.empty() && std::abs(job.peaks.back().transit.period / period - 1) * size < 4;
      if (same && job.peaks.back().snr >= peak.snr) continue;
      if (same) job.peaks.pop_back();
      job.peaks.push_back(peak);
      if (length(job.peaks) < 2 * wanted) continue;
      keep_best(job.peaks, wanted);
      bar = kInfinity;
      for (const Peak& kept : job.peaks) bar = std::min(bar, kept.snr);
    }
  }
  keep_best(job.peaks, wanted);
}

// Moves a train's first and last events by whole epochs, for as long as that raises its snr.
Peak sharpen(const Peak& peak, const Span& visit, const Table& table, const Plan& plan) {
  const std::vector<Span> only{visit};
  double t0 = peak.transit.t0, period = peak.transit.period;
  const double cycles = std::max(std::floor((visit.last - t0) / period), 1.0);
  Measure best = table.train(t0, period, only);
  for (bool moved = true; moved;) {
    moved = false;
    const double start = t0, length = period;
    for (const int early : {-1, 0, 1}) {
      for (const int late : {-1, 0, 1}) {
        const double first = start + early * table.step;
        const double trial = length + (late - early) * table.step / cycles;
        if (trial < plan.shortest || trial > plan.longest) continue;
        const Measure sum = table.train(first, trial, only);
        if (sum.snr() > best.snr()) best = sum, t0 = first, period = trial, moved = true;
      }
    }
  }
  return make_peak(plan, t0, period, peak.transit.duration, best);
}

// A peak of one visit, at the best of the far finer periods that all the visits tell apart.
Peak follow(const Peak& peak, const Span& visit, const Table& table, const Plan& plan) {
  const Transit& found = peak.transit;
  const double t0 = found.t0 + found.period * found.cycle((visit.first + visit.last) / 2);
  const double lever = std::max(t0 - plan.whole.first, plan.whole.last - t0);
  const Index reach = 4 * lever / std::max(visit.length(), found.period) + 1;
  const double spacing = found.period * table.step / lever;
  const double shortest = found.period - reach * spacing;
  Index near = 0;
  table.scan(t0, shortest, spacing, 2 * reach + 1, plan.visits).maxCoeff(&near);
  Measure best;
  double best_period = 0;
  for (const Index i : {near, near - 1, near + 1}) {
    const double period = shortest + i * spacing;
    const Measure sum = table.train(t0, period, plan.visits);
    if (i == near || sum.snr() > best.snr()) best = sum, best_period = period;
  }
  return make_peak(plan, t0, best_period, found.duration, best);
}

// The strongest single events, none overlapping a stronger one.
Peaks strongest_events(const Table& table, const Plan& plan, double duration, Index count) {
  Peaks events;
  for (const Index at : table.strongest(count, 0, plan.width(duration)))
    events.push_back(make_peak(plan, table.time(at), 0, duration, table.at(at)));
  return events;
}

// Periods so long that a visit has one transit at most. Two events would fit many, so three must.
Peaks link_events(const Table& table, const Plan& plan, const Template& shape) {
  constexpr Index kLinked = 6;
  const Peaks events = strongest_events(table, plan, shape.duration, kLinked);
  double shortest = kInfinity;
  for (const Span& visit : plan.visits) shortest = std::min(shortest, visit.length() / 2);
  shortest = std::max(shortest, shape.shortest);
  Peaks peaks;
  for (const Peak& early : events) {
    for (const Peak& late : events) {
      const double t0 = early.transit.t0, between = late.transit.t0 - t0;
      for (double cycles = std::max(std::ceil(between / shape.longest), 1.0);
           between / cycles >= shortest; ++cycles) {
        Index seen = 0;
        const Measure sum = table.train(t0, between / cycles, plan.visits, &seen);
        if (seen >= 3) peaks.push_back(make_peak(plan, t0, between / cycles, shape.duration, sum));
      }
    }
  }
  keep_best(peaks, kRefined);
  return peaks;
}

std::vector<FoldJob> fold_jobs(const Plan& plan) {
  std::vector<FoldJob> jobs;
  for (Index t = 0; t < length(plan.templates); ++t) {
    const Template& shape = plan.templates[t];
    for (const Span& visit : plan.visits) {
      if (shape.shortest >= std::min(shape.longest, visit.length())) continue;
      const double longest = std::min(shape.longest, visit.length());
      const double sparse = std::clamp(visit.length() / kFewEvents, shape.shortest, longest);
      const auto add = [&](double shortest, double last, Index stride) {
        const double step = stride * shape.step;
        const Index end = last / step + 1;
        const Index bases = std::max<Index>(kJobSize * step / visit.length(), 100);
        // Within an octave, a higher peak is also a less likely one.
        for (Index from = shortest / step; shortest < last && from < end; from = jobs.back().to)
          jobs.push_back({t, visit, from, std::min({from + bases, 2 * from, end}), stride});
      };
      const Index stride = visit.length() < kLongVisit ? 1 : 2;
      add(shape.shortest, sparse, stride), add(sparse, longest, stride + 1);
    }
  }
  return jobs;
}

}  // namespace

Peak measured_peak(const Series& series, const Plan& plan, const Transit& transit,
                   const Weights& weights) {
  const double snr = series.measure(series.curve(transit), weights).snr();
  return {transit, snr, plan.log_false_alarms(transit, snr)};
}

Index periodogram_bin(const Plan& plan, double period) {
  const double share = std::log(period / plan.shortest) / std::log(plan.longest / plan.shortest);
  return std::clamp<Index>(share * kPeriodogramBins, 0, kPeriodogramBins - 1);
}

const Weights& Pass::weights(const Plan& plan, double duration) const {
  Index t = 0;
  while (t + 1 < length(tables) &&
         duration * duration > plan.templates[t].duration * plan.templates[t + 1].duration)
    ++t;
  return tables[t].weights;
}

Pass find_peaks(const Series& series, const Plan& plan, Workers& workers, double share,
                const Weights& given) {
  const Index shapes = length(plan.templates);
  const bool several = plan.visits.size() > 1;
  std::vector<std::optional<Table>> tables(shapes);
  std::vector<Peaks> singles(shapes), linked(shapes);
  workers.for_each(shapes, [&](Index t) {
    const Template& shape = plan.templates[t];
    const Transit dip{0, 0, shape.duration, kUsualGrazing, 1e-3};
    const Table& table = tables[t].emplace(series, dip, shape.step, plan.whole, given);
    singles[t] = strongest_events(table, plan, shape.duration, 1);
    if (several) linked[t] = link_events(table, plan, shape);
    workers.advance(0.2 * share / shapes);
  });
  std::vector<FoldJob> jobs = fold_jobs(plan);
  workers.for_each(length(jobs), [&](Index j) {
    FoldJob& job = jobs[j];
    const bool coarse = job.stride > 1;
    run_fold(job, *tables[job.shape], plan, several ? kFollowed : coarse ? kSharpened : kRefined);
    if (coarse)
      for (Peak& peak : job.peaks) peak = sharpen(peak, job.visit, *tables[job.shape], plan);
    if (several)
      for (Peak& peak : job.peaks) peak = follow(peak, job.visit, *tables[job.shape], plan);
    workers.advance(0.8 * share / length(jobs));
  });

  Pass pass{{}, Vector::Zero(kPeriodogramBins), {}};
  Peaks trains, events;
  for (const FoldJob& job : jobs) {
    pass.periodogram = pass.periodogram.cwiseMax(job.periodogram);
    trains.insert(trains.end(), job.peaks.begin(), job.peaks.end());
  }
  for (Index t = 0; t < shapes; ++t) {
    trains.insert(trains.end(), linked[t].begin(), linked[t].end());
    events.insert(events.end(), singles[t].begin(), singles[t].end());
    pass.tables.push_back(std::move(*tables[t]));
  }
  keep_best(trains, length(trains));
  for (const Peak& peak : trains) {
    double& highest = pass.periodogram[periodogram_bin(plan, peak.transit.period)];
    highest = std::max(highest, peak.snr);
    const auto alike = [&](const Peak& other) {
      return std::abs(other.transit.period / peak.transit.period - 1) < 0.01;
    };
    if (length(pass.peaks) < kRefined && std::none_of(pass.peaks.begin(), pass.peaks.end(), alike))
      pass.peaks.push_back(peak);
  }
  keep_best(events, 1);
  pass.peaks.insert(pass.peaks.end(), events.begin(), events.end());
  return pass;
}

}  // namespace everest::detail
