#include "safeguards/reference.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/spectrum.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Per day. Anchoring takes care of what is slower, and the GP follows what is not fast.
constexpr double kSlowestWave = 0.13, kFastWave = 1;

// A quartic follows the flat field along the roll's pixel or so, and a star drifts by a hundredth
// of a pixel in about 8 days.
constexpr int kReferencePowers = 4;
constexpr double kReferenceDays = 8;

}  // namespace

Trace::Kind Trace::wave_of(double frequency) { return frequency > kFastWave ? kFast : kSlow; }

ReferenceCurve::ReferenceCurve(const Problem& problem, const Motion& motion, const Flags& flags,
                               bool search)
    : valid(rows_without(flags, kBad | kMissing)),
      shifts(motion.shifts()),
      terms(motion.terms(kReferencePowers, kReferenceDays, true)),
      problem_(problem),
      unusual_(problem.size()) {
  constexpr int kRounds = 3;  // each fits the motion without the signals that the last one found
  constexpr int kMostTrains = 3;     // each costs a further round
  constexpr double kTrainKnots = 1;  // days; a finer spline would take much of each dip
  // Times the mean. There the motion's terms extrapolate, or the whole spacecraft is disturbed.
  constexpr double kUnusualLeverage = 8;
  const Vector y = problem.relative(problem.flux);
  const Rows unmasked = search ? rows_without(flags, kBad | kMissing | kTransit) : unflagged(flags);
  Vector waves =
      search ? Vector(Vector::Zero(y.size())) : Vector(y - problem.relative(problem.data));
  if (search) {  // a first mask, against frames so wild that they would decide any fit
    const Vector values = take(y, unmasked);
    const Vector rough = values - running_median(values, kFilterWindow * problem.bin);
    const double limit =
        10 * std::max(robust_sigma(rough), robust_sigma(values - savitzky_golay(values)));
    for (Index i = 0; i < rough.size(); ++i)
      if (std::abs(rough[i]) <= limit) inliers.push_back(unmasked[i]);
  }
  if (length(inliers) < kFewestCadences) inliers = unmasked;

  Rows fitted = inliers;
  for (int round = 0; round < (search ? kRounds + length(trains_) : 1); ++round) {
    const Spline fine(problem.time, kFineKnots, fitted);
    const MotionFit fit(terms, fine);
    flux = y - fit.model(y - waves);
    const Vector leverage = fit.leverage();
    const double usual = take(leverage, fitted).mean();
    for (Index i = 0; i < y.size(); ++i) unusual_[i] = leverage[i] > kUnusualLeverage * usual;

    Flags left_out(y.size());
    if (search) find_events(flux - waves);
    for (const Range& event : events_)
      std::fill(left_out.begin() + event.begin, left_out.begin() + event.end, kOutlier);
    for (const Train& train : trains_)
      for (const Index i : train.rows) left_out[i] = kOutlier;
    Rows outside;
    std::copy_if(unmasked.begin(), unmasked.end(), std::back_inserter(outside),
                 [&](Index i) { return !left_out[i]; });
    if (2 * outside.size() < unmasked.size() || length(outside) < kFewestCadences)
      events_.clear(), trains_.clear(), outside = unmasked;  // that is a wave, not events
    fitted = inlier_rows(fine.rough(flux - waves), outside);
    inliers.clear();
    std::copy_if(fitted.begin(), fitted.end(), std::back_inserter(inliers),
                 [&](Index i) { return !unusual_[i]; });
    if (length(inliers) < kFewestCadences) inliers = fitted;
    if (search) waves = find_waves(Spline(problem.time, kCoarseKnots, inliers));
    if (search && round + 1 == kRounds + length(trains_) && round + 1 < kRounds + kMostTrains) {
      const Vector left = Spline(problem.time, kTrainKnots, inliers).rough(flux - waves);
      if (Train train = find_train(problem, left, inliers); !train.rows.empty())
        add_train(trains_, std::move(train), problem.bin);
    }
  }
  baseline_ = waves + Spline(problem.time, kFineKnots, inliers).smooth(flux - waves);
}

// Dips and flares of two long cadences or more; a cosmic ray lasts one.
void ReferenceCurve::find_events(const Vector& residual) {
  constexpr double kSeed = 5, kEnded = 1;  // sigma
  const Index bin = problem_.bin, n = length(valid);
  const Vector values = take(residual, valid);
  const Vector sustained = running_median(values, 3 * bin);
  const Vector excess = sustained - running_median(values, kFilterWindow * bin);
  // A running median cuts the tops off smooth variability, which a spline follows.
  const Vector abrupt = running_median(
      take(Spline(problem_.time, kFineKnots, valid).rough(residual), valid), 3 * bin);
  const double sigma =
      std::max({robust_sigma(excess), robust_sigma(values - sustained) / std::sqrt(bin), 1e-7});
  const double white = problem_.sigma() / problem_.level / std::sqrt(2.0 * bin);
  const double scale = std::max(sigma, white);
  events_.clear();
  for (Index i = 0; i < n; ++i) {
    const double sign = excess[i] > 0 ? 1 : -1;
    if (sign * excess[i] < kSeed * scale ||
        sign * abrupt[i] < std::max(kSeed / 2 * scale, sign * excess[i] / 4))
      continue;
    Index first = i, last = i;
    while (first > 0 && sign * excess[first] > kEnded * scale) --first;
    while (last + 1 < n && sign * excess[last] > kEnded * scale) ++last;
    const Index begin = std::max(valid[first], events_.empty() ? 0 : events_.back().end);
    events_.push_back({begin, valid[last] + 1});
    i = last;
  }
}

// Returns the sum (n) of the peaks that stand above the spectrum around them.
Vector ReferenceCurve::find_waves(const Spline& coarse) {
  // Over the median power. Noise passes that at one frequency in a million.
  constexpr double kPeak = 20;
  constexpr int kPasses = 6;  // each makes up for most of what the gaps took from the last
  Spectrum spectrum(problem_.time);
  const auto waves_of = [&](const Vector& y) { return spectrum.analyse(coarse.rough(y), inliers); };
  const Spectrum::Waves seen = waves_of(flux);
  const Vector power = Spectrum::power(seen), floor = spectrum.floor(power);

  const auto bin_of = [&](double frequency) {
    return static_cast<Index>(std::min<double>(frequency / spectrum.spacing() + 1, power.size()));
  };
  const Index slowest = bin_of(kSlowestWave), fast = bin_of(kFastWave);
  const Index reach = 3 * spectrum.resolution() / 2;  // a peak's main lobe, and a little more
  std::vector<bool> gate(power.size());
  for (Index k = slowest; k < power.size(); ++k)
    if (power[k] > kPeak * floor[k])
      std::fill(gate.begin() + std::max<Index>(k - reach, 1),
                gate.begin() + std::min(k + reach + 1, power.size()), true);

  bands_.clear();
  const auto add_band = [&](Rows bins, bool periodic, double white) {
    const Vector part = take(power, bins);
    Index top = 0;
    part.maxCoeff(&top);
    const double noise =
        (periodic ? take(floor, bins).sum() : white * length(bins)) / std::log(2.0);
    bands_.push_back({bins, periodic * bins[top] * spectrum.spacing(), noise / part.sum()});
  };
  for (Index k = 0; k < power.size(); ++k) {
    Rows bins;
    while (k < power.size() && gate[k]) bins.push_back(k++);
    if (!bins.empty()) add_band(std::move(bins), true, 0);
  }
  // Spots and accretion have no one period. They count if they add more power than the noise has.
  const Rows between = rows_where(fast, [&](Index k) { return k >= slowest && !gate[k]; });
  const Index beyond = bin_of(4 * kFastWave) - fast;
  const bool resolved = length(between) > reach && beyond > reach;
  const double white = resolved ? median(power.segment(fast, beyond)) : 0;
  const double slow_power = resolved ? take(power, between).mean() : 0;
  const bool irregular = slow_power > 2 * white / std::log(2.0);  // a median is ln 2 of the mean
  // A weaker one may be what is left of the motion, so the next fit of the motion must still see
  // it.
  const bool strong = slow_power > kPeak * white;
  if (strong) add_band(between, false, white);

  waves_.assign(power.size(), 0);
  Vector sum = Vector::Zero(flux.size());
  for (int pass = 0; pass < kPasses && !bands_.empty(); ++pass) {
    const Spectrum::Waves left = pass ? waves_of(flux - sum) : seen;
    for (const Band& band : bands_)
      for (const Index k : band.bins) waves_[k] += left[k];
    sum = spectrum.synthesise(waves_);
  }
  if (irregular && !strong) {
    const Spectrum::Waves left = bands_.empty() ? seen : waves_of(flux - sum);
    for (const Index k : between) waves_[k] = left[k];
    add_band(between, false, white);
  }
  return sum;
}

void ReferenceCurve::each_trace(const std::function<void(Trace)>& visit) const {
  const double noise = std::pow(robust_sigma(take(flux - baseline_, inliers)), 2);
  for (const auto& [begin, end] : events_) {
    Trace trace{Trace::kEvent, Vector::Zero(flux.size())};
    double off_pointing = 0, count = 0;
    for (auto i = std::lower_bound(valid.begin(), valid.end(), begin); i != valid.end() && *i < end;
         ++i) {
      trace.shape[*i] = flux[*i] - baseline_[*i];
      off_pointing += unusual_[*i] * trace.shape[*i] * trace.shape[*i];
      ++count;
    }
    // Noise in the shape would pass for signal. A median of three keeps edges, but not a flare's
    // peak.
    const Vector raw = trace.shape.segment(begin, end - begin),
                 level = running_median(raw, 3 * problem_.bin);
    for (Index i = 1; i + 1 < raw.size(); ++i)
      if (raw[i] != 0 && std::pow(raw[i] - level[i], 2) < 9 * noise)
        trace.shape[begin + i] = level[i];
    const double power = trace.shape.squaredNorm();
    trace.noise = count * noise / power;
    trace.off_pointing = off_pointing > power / 2;
    visit(std::move(trace));
  }
  Vector open = Vector::Zero(flux.size());  // 1 at the rows that no trace has taken
  for (const Index i : valid) open[i] = 1;
  for (const auto& [begin, end] : events_) open.segment(begin, end - begin).setZero();
  for (const Train& train : trains_) {
    const Vector box = take(open, train.rows);
    const double count = box.sum(), depth = box.dot(take(flux - baseline_, train.rows)) / count;
    Trace trace{Trace::kTrain, Vector::Zero(flux.size()), train.frequency,
                noise / (count * depth * depth)};
    for (const Index i : train.rows) trace.shape[i] = depth * open[i], open[i] = 0;
    if (depth < 0) visit(std::move(trace));
  }
  Spectrum spectrum(problem_.time);
  for (const Band& band : bands_) {
    Spectrum::Waves part(waves_.size());
    for (const Index k : band.bins) part[k] = waves_[k];
    visit({Trace::wave_of(band.frequency), spectrum.synthesise(part), band.frequency, band.noise});
  }
}

}  // namespace everest::detail
