#include "noise/variability.hpp"

#include <algorithm>

#include "noise/events.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

constexpr double kLeastFlux = 0.01;  // of the median: the model's floor, since it is divided by
constexpr Index kMostTrains = 8;
constexpr int kMostRounds = 12;  // a quiet star takes two, and an RR Lyrae star about eight

// These bound the cost, and keep the waves to a fifth of the data's freedom.
Index most_wave_columns(Index rows) { return std::min<Index>({rows / 5, 400, 20'000'000 / rows}); }

// Whether a wave's terms explain more than twice what they would of noise, and 5 sigma besides.
bool worth(double snr, Index columns) { return snr * snr > 2 * columns + 25; }

Rows rows_outside(const Mask& mask) {
  return rows_where(mask.size(), [&](Index i) { return !mask[i]; });
}

// (n) The median of `values` (n) between each gap and the next, outside the mask if it can be.
Vector levels(const Vector& values, const Vector& steps, const Mask& mask) {
  Vector out(values.size());
  for (Index first = 0, end = 1; first < values.size(); first = end++) {
    while (end < values.size() && steps[end] < kForgotten) ++end;
    const Vector part = values.segment(first, end - first);
    const Rows kept = rows_outside(mask.segment(first, end - first));
    out.segment(first, end - first).setConstant(median(kept.empty() ? part : take(part, kept)));
  }
  return out;
}

}  // namespace

Variability::Variability(Vector time, Vector steps, double exposure, const Mask& known,
                         double orbit)
    : orbit_(orbit),
      known_(known),
      dips_(Mask::Zero(time.size())),
      flares_(dips_),
      lone_(dips_),
      noisier_(Vector::Ones(time.size())) {
  // A mask ends at the contacts, but the exposure beyond may still hold part of the transit.
  const Index rest = time.size() - 1;
  known_.head(rest) = known_.head(rest) || known.tail(rest);
  known_.tail(rest) = known_.tail(rest) || known.head(rest);
  if (spare_rows(known_) < 0) known_ = known;
  // The fit may mask a steep slope at an end of the data. With no data beyond it, the model would
  // drift away there. A deep transit at an end is found again as an event.
  for (Index first = 0, end = 1; first <= rest; first = end++) {
    while (end <= rest && known_[end] == known_[first] && steps[end] < kForgotten) ++end;
    const bool open = steps[first] >= kForgotten || end > rest || steps[end] >= kForgotten;
    if (open) known_.segment(first, end - first) = false;
  }
  if ((!known_).count() < 10 || orbit > 0) known_ = false;
  residuals_.time = std::move(time), residuals_.steps = std::move(steps);
  residuals_.exposure = exposure;
}

Mask Variability::in_transits() const {
  Mask mask = known_;
  for (const PeriodicDips& train : trains_)
    mask = mask || train.within(residuals_.time, train.reach);
  return mask;
}

Vector Variability::variance(Kept kept) const {
  // A lone low cadence counts as this many sigma. It is not left out, so that a train of transits
  // one cadence long still adds up.
  constexpr double kLone = 3;
  const Eigen::ArrayXd white = residuals_.variance();
  if (kept == Kept::kNoEvent) return left_out().select(kIgnored, white);
  if (kept == Kept::kAll) return white;
  const Eigen::ArrayXd low = residuals_.values.col(0) + removed_ - mean_;
  // A transit that was subtracted too deep leaves what looks like a flare. Those rows count as one
  // sigma, so that its true depth can still be found.
  const Mask overshot = flares_ && subtracted_.array() > low.max(0.0);
  const Eigen::ArrayXd kept_rows = lone_.select(white.max((low / kLone).square()), white);
  return overshot.select(white.max(low.square()), flares_.select(kIgnored, kept_rows));
}

Mask Variability::events_apart_from(const Vector& dips) const {
  Mask events = left_out();
  for (Index first = 0, end = 1; first < events.size(); first = end++) {
    if (!events[first]) continue;
    while (end < events.size() && events[end]) ++end;
    if (!dips.segment(first, end - first).isZero(0)) events.segment(first, end - first) = false;
  }
  return events;
}

void Variability::start(const LightCurve& curve) {
  const double sigma = median(curve.error);
  mean_ = (curve.flux + curve.dips).cwiseMax(std::clamp(10 * sigma, kLeastFlux, 1.0)).array().log();
  const Index n = mean_.size();
  const double white = std::max(
      robust_sigma(curve.flux.tail(n - 1) - curve.flux.head(n - 1)) / std::sqrt(2.0), sigma);
  residuals_.kernel = {white / sigma, std::max(deviation(mean_), white), 2, white / 3, 0.05};
  dips_ = gross_events(mean_ - levels(mean_, residuals_.steps, known_), white, residuals_.exposure);
  if (spare_rows(left_out()) < 0) dips_ = false;
}

// Renews the residuals.
void Variability::fit_waves(const LightCurve& curve) {
  const Mask mask = left_out();
  const Vector data = linearised(curve.flux, mean_) + curve.dips;
  residuals_.errors = (curve.error.array() * (-mean_.array()).exp() * noisier_.array())
                          .max(curve.least_error.array() / kernel().white);
  subtracted_ = curve.dips;
  removed_ = levels(data, residuals_.steps, mask);
  residuals_.values.resize(data.size(), 1 + kErrorDraws);
  residuals_.values.rightCols(kErrorDraws) = curve.draws;
  if (!waves_.empty()) {
    const Matrix terms = wave_columns();
    const Posterior posterior(residuals_.process(mask), terms, data - removed_);
    const Matrix fitted = product(terms, posterior.weights);
    removed_ += fitted.col(0);
    // In the other order, since both sets of draws start from the same signs.
    residuals_.values.rightCols(kErrorDraws) += fitted.rightCols(kErrorDraws).rowwise().reverse();
    update_waves(waves_, posterior, residuals_.time);
  }
  residuals_.values.col(0) = data - removed_;
}

void Variability::update_mean(const LightCurve& curve) {
  constexpr double kDays = 2, kChance = 1.25;  // their median scatter exceeds the usual by so much
  const Mask mask = left_out();
  const Process process = residuals_.process(mask);
  mean_ = (removed_ + process.smooth_part(residuals_.values.col(0)))
              .cwiseMin(std::log(2 * std::max(curve.flux.maxCoeff(), 1.0)))
              .cwiseMax(std::log(kLeastFlux));

  const Rows kept = rows_outside(mask);
  // From one row to the next, part of the correlated noise is as good as white.
  const double alike = std::exp(-2 * residuals_.exposure / kernel().red_timescale);
  const double red = kernel().red * kernel().red * (1 - alike) / (1 + alike);
  const Eigen::ArrayXd now = residuals_.variance(), usual = now / noisier_.array().square();
  // Each row's distance from what the others predict, which its own weight does not change.
  const Vector scores = take(
      (process.solve(residuals_.values.col(0)).array() * (now + red) / (usual + red).sqrt()).abs(),
      kept);
  const Index window = std::max<Index>(std::lround(kDays / residuals_.exposure), 97);
  const Vector local = running_median(scores, window) / (kChance * median(scores) + 1e-300);
  const Eigen::ArrayXd excess =
      interpolate(take(residuals_.time, kept), local.cwiseMax(1).cwiseMin(1e3), residuals_.time);
  noisier_ = (1 + (excess.square() - 1) * (1 + red / usual)).sqrt();
}

// Returns whether the rows that are left out have changed much.
bool Variability::update_events() {
  constexpr double kFlareInTransit = 5;  // sigma above the flux without the transit
  const Mask before = left_out();
  for (Index t = length(trains_) - 1; t >= 0; --t) {
    PeriodicDips train = trains_[t];
    trains_.erase(trains_.begin() + t);
    if (confirm(train, residuals_, left_out())) trains_.push_back(train);
  }
  const Mask transits = in_transits();
  dips_ = flares_ = lone_ = Mask::Zero(before.size());
  for (const Excursion& event : find_events(residuals_, transits)) {
    (event.dip ? dips_ : flares_).segment(event.begin, event.end - event.begin) = true;
    lone_[event.begin] = event.dip && event.end == event.begin + 1;
  }
  if (transits.any()) {
    const Vector values = residuals_.values.col(0);
    const Eigen::ArrayXd above = values - residuals_.process(left_out()).smooth_part(values);
    // The model is less sure where it has no data, by as much as the scatter there shows.
    const Vector inside = take(above, rows_outside(!transits));
    const Eigen::ArrayXd sigma =
        (residuals_.variance() + kernel().red * kernel().red +
         residuals_.values.rightCols(kErrorDraws).rowwise().squaredNorm().array())
            .sqrt();
    flares_ = flares_ || (transits && above > kFlareInTransit * sigma &&
                          above > median(inside) + kFlareInTransit * robust_sigma(inside));
  }
  return (left_out() != before).count() > 2 + before.count() / 10;
}

// Loud dips may be so frequent that not all of them can be left out one by one. Those that are then
// hide the period of the rest, so it is sought with all of them in the data.
bool Variability::join_dips() {
  if (10 * dips_.count() < dips_.size() || length(trains_) >= kMostTrains) return false;
  const Vector& time = residuals_.time;
  const Mask mask = in_transits() || flares_;
  const Process process = residuals_.process(mask);
  Spectrum spectrum(time);
  const Periodogram periodogram(spectrum, process.whiten(residuals_.values.col(0)), time);
  const auto train = find_periodic_dips(residuals_, mask, process, periodogram.fundamentals(), 0);
  if (!train) return false;
  const Mask core = train->within(time, train->core) && !mask;
  if (2 * (core && dips_).count() < core.count()) return false;  // it rests on a few of them
  trains_.push_back(*train);
  dips_ = dips_ && !in_transits();
  return true;
}

// Takes the strongest wave or train of dips in turn. Returns whether there was any.
bool Variability::add_periods(bool dips_too) {
  // A wave that is this much weaker than the round's first waits for the joint fit of the others.
  constexpr double kWeakest = 0.03;
  const Vector& time = residuals_.time;
  Spectrum spectrum(time);
  Residuals left = residuals_;
  Mask mask = left_out();
  Process process = left.process(mask);
  Index room = most_wave_columns(time.size());
  for (const Wave& wave : waves_) room -= wave.columns();
  double first = 0;
  for (bool found = false;; found = true) {
    const Periodogram periodogram(spectrum, process.whiten(left.values.col(0)), time);
    // The choice is a new wave, or more freedom for a known one.
    Wave wave{periodogram.strongest()};
    Vector without = left.values.col(0);
    double snr = wave.frequency > 0 && room >= wave.columns()
                     ? remove_wave(wave, time, process, without)
                     : 0;
    if (!worth(snr, wave.columns())) snr = 0;
    Index replaced = -1;
    for (Index w = 0; w < length(waves_); ++w) {
      Wave wider = periodogram.widened(waves_[w]);
      const Index more = wider.columns() - waves_[w].columns();
      const double reach = wider.columns() / (4 * (time[time.size() - 1] - time[0]));
      if (more == 0 || more > room ||
          (snr > 0 && std::abs(wider.frequency - wave.frequency) > reach))
        continue;
      Vector rest = left.values.col(0);
      const double gain = remove_wave(wider, time, process, rest);
      if (!worth(gain, more)) continue;
      without = rest, snr = gain;
      wider.size = std::hypot(wider.size, waves_[w].size);
      wave = wider, replaced = w;
      break;
    }
    if (dips_too && length(trains_) < kMostTrains) {
      if (const auto train =
              find_periodic_dips(left, mask, process, periodogram.fundamentals(), snr)) {
        trains_.push_back(*train);
        process = left.process(mask = left_out());
        first = std::max(first, train->snr);
        continue;
      }
    }
    first = std::max(first, snr);
    if (!(snr > kWeakest * first)) return found;
    left.values.col(0) = without;
    room -= wave.columns() - (replaced < 0 ? 0 : waves_[replaced].columns());
    (replaced < 0 ? waves_.emplace_back() : waves_[replaced]) = wave;
  }
}

void Variability::refit(const LightCurve& curve) {
  fit_waves(curve);
  residuals_.kernel = fit_noise_kernel(residuals_, left_out());
  update_mean(curve);
}

void Variability::learn_kernel(LightCurve curve) {
  constexpr double kSpike = 2.5;  // sigma; a row beyond it counts as so many
  if (mean_.size() == 0) start(curve), refit(curve);
  const Vector before = residuals_.variance();
  fit_waves(curve);
  const Vector values = residuals_.values.col(0);
  const Eigen::ArrayXd off =
      values -
      Process(residuals_.steps, left_out().select(kIgnored, before), kernel()).smooth_part(values);
  const Eigen::ArrayXd usual = residuals_.variance().array() + kernel().red * kernel().red;
  curve.least_error = ((off / kSpike).square() - usual).max(0.0).sqrt();
  dips_ = false;
  refit(curve);
}

void Variability::learn(const LightCurve& curve, Workers& workers) {
  if (mean_.size() == 0) {
    start(curve);
    const Index room = most_wave_columns(mean_.size());
    // A sharp eclipse has harmonics beyond the exposure's first null, which alias to long periods.
    waves_ = orbit_ > 0
                 ? harmonics({1 / orbit_, 0, 4 * deviation(mean_)}, residuals_.exposure / 2, room)
                 : pulsation(residuals_.time, mean_, residuals_.exposure, room / 2);
    if (!waves_.empty()) dips_ = false;
    // The harmonics' frequencies must settle before what they leave is judged.
    for (int round = 0; round < 2 && !waves_.empty(); ++round) refit(curve);
  }
  // The regressors were not fitted to these rows, whose residuals hold that fit's error in full.
  const Mask unfitted = curve.draws.isZero(0) ? Mask(Mask::Zero(mean_.size())) : left_out();
  bool changed = true;
  for (int round = 0; changed; ++round) {
    workers.poll();
    fit_waves(curve);
    residuals_.kernel = fit_noise_kernel(residuals_, left_out() || unfitted);
    changed = update_events();
    if (changed) residuals_.kernel = fit_noise_kernel(residuals_, left_out() || unfitted);
    update_mean(curve);
    changed = round + 1 < kMostRounds && (join_dips() || add_periods(true) || changed);
  }
  fit_waves(curve);
  update_mean(curve);
}

void Variability::learn_finer(const Variability& binned, const Rows& bins, const LightCurve& curve,
                              Workers& workers) {
  const Mask events = binned.left_out();
  for (Index i = 0; i < length(bins); ++i) dips_[i] = events[bins[i]];
  if ((!left_out()).count() < 10) dips_ = false;
  mean_ = take(binned.mean_, bins), noisier_ = take(binned.noisier_, bins);
  residuals_.kernel = binned.kernel();
  Index room = most_wave_columns(length(bins));
  for (const Wave& wave : binned.waves_)
    if ((room -= wave.columns()) >= 0) waves_.push_back(wave);
  for (int round = 0; round < kMostRounds / 3; ++round) {
    workers.poll();
    fit_waves(curve);
    update_mean(curve);
    if (round + 1 < kMostRounds / 3 && !add_periods(false)) break;
  }
}

}  // namespace everest::detail
