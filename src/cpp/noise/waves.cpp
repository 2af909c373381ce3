#include "noise/waves.hpp"

#include <algorithm>

#include "numerics/spline.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

constexpr double kLeastPower = 17;  // times the mean; noise reaches that once in 2e7 frequencies
constexpr double kFewestTurns = 4;
constexpr double kTurnsPerKnot = 2;  // faster changes would make a wave of anything
constexpr double kMostIntervals = 64;

double span_of(const Vector& time) { return time[time.size() - 1] - time[0]; }

// `weights` are those of its terms, in fractions of the flux. One at a gap may be wild, but has
// little `precision`.
void take_weights(Wave& wave, const Vector& weights, const Vector& precision, const Vector& time) {
  wave.amplitude = wave.intervals
                       ? std::sqrt(2 * weights.cwiseAbs2().dot(precision) / precision.sum())
                       : weights.norm();
  wave.size = 2 * wave.amplitude;  // wide, so that a transit's share of the wave is not held to it
  if (wave.intervals) return;
  // A Gauss-Newton step: an error in the frequency shows as a phase that grows with time.
  const Vector& w = weights;
  const double radians = (w[1] * w[2] - w[3] * w[0]) / (w[0] * w[0] + w[2] * w[2] + 1e-300);
  wave.frequency += std::clamp(radians, -1.5, 1.5) / (2 * kPi * span_of(time));
}

}  // namespace

Matrix Wave::terms(const Vector& time) const {
  const double span = span_of(time);
  const Eigen::ArrayXd since = time.array() - (time[0] + span / 2);
  Matrix out(time.size(), columns());
  auto cosines = out.leftCols(columns() / 2), sines = out.rightCols(columns() / 2);
  if (intervals) {
    cosines = Spline(time, span / intervals, {}).basis();
  } else {
    cosines << Vector::Ones(time.size()), since / span;
  }
  const Eigen::ArrayXd angle = 2 * kPi * frequency * since;
  sines = cosines.array().colwise() * Eigen::ArrayXd(angle.sin());
  cosines.array().colwise() *= Eigen::ArrayXd(angle.cos());
  return out;
}

Matrix wave_terms(const Waves& waves, const Vector& time) {
  Index count = 0;
  for (const Wave& wave : waves) count += wave.columns();
  Matrix out(time.size(), count);
  count = 0;
  for (const Wave& wave : waves) {
    out.middleCols(count, wave.columns()) = wave.size * wave.terms(time);
    count += wave.columns();
  }
  return out;
}

void update_waves(Waves& waves, const Posterior& posterior, const Vector& time) {
  Waves kept;
  Index first = 0;
  for (Wave wave : waves) {
    const Vector weights = posterior.weights.col(0).segment(first, wave.columns());
    const Vector variance = posterior.variance.segment(first, wave.columns());
    first += wave.columns();
    take_weights(wave, wave.size * weights, variance.cwiseInverse(), time);
    // Weights that the data would pay less for than a coin toss each are noise.
    if ((weights.array().square() / variance.array()).sum() > wave.columns()) kept.push_back(wave);
  }
  waves = std::move(kept);
}

Periodogram::Periodogram(Spectrum& spectrum, const Vector& whitened, const Vector& time)
    : spacing_(spectrum.spacing()), span_(span_of(time)) {
  const Rows all = rows_where(whitened.size(), [](Index) { return true; });
  power_ = Spectrum::power(spectrum.analyse(whitened, all));
  whitened_ = std::log(2.0) / (median(power_) + 1e-300) * power_;
  power_ = spectrum.over_mean(power_);
}

double Periodogram::peak(const Vector& power) const {
  const Index first = std::ceil(kFewestTurns / span_ / spacing_), count = power.size() - 1 - first;
  Index at = 0;
  if (count < 1 || !(power.segment(first, count).maxCoeff(&at) > kLeastPower)) return 0;
  const Eigen::Array3d near = power.segment<3>(first + at - 1).array().sqrt();
  const double shift = (near[0] - near[2]) / (2 * (near[0] - 2 * near[1] + near[2]));
  return (first + at + (std::abs(shift) < 1 ? shift : 0)) * spacing_;
}

std::vector<double> Periodogram::fundamentals() const {
  constexpr double kFastest = 4;  // per day; a faster train has few harmonics, which stand out
  std::vector<double> found = comb_peaks(power_, spacing_, 2.5 / span_, kFastest);
  if (const double highest = strongest(); highest > 0)
    for (const double order : {1, 2, 3, 4}) found.push_back(highest / order);
  return found;
}

Wave Periodogram::widened(Wave wave) const {
  // Each frequency that the spline frees costs about this much power by Akaike's criterion.
  constexpr double kCost = 2;
  const Index most = std::min(span_ * wave.frequency / kTurnsPerKnot, kMostIntervals);
  const Index before = wave.intervals, known = wave.columns() / 2;
  double best = 3 * kCost;
  for (Index intervals = before + 1; intervals <= most; intervals += 1 + intervals / 2) {
    // A spline follows what changes by up to half a turn from knot to knot.
    const double reach = (intervals + 3) / (2 * span_);
    const Index first = std::max((wave.frequency - reach) / spacing_, 0.0);
    const Index end = std::min<Index>((wave.frequency + reach) / spacing_ + 1, power_.size());
    if (end <= first) break;
    const double gain = whitened_.segment(first, end - first).sum() * spacing_ * span_ -
                        kCost * (intervals + 3 - known);
    if (gain > best) best = gain, wave.intervals = intervals;
  }
  return wave;
}

Waves pulsation(const Vector& time, const Vector& values, double exposure, Index most_columns) {
  // Skewness of the steps from row to row. A rise that takes a quarter of the period gives 1.15,
  // and eclipses give 0. The largest steps are clipped, since flares too rise at once.
  constexpr double kSawtooth = 1, kClipped = 0.05;
  const Index n = values.size();
  Eigen::ArrayXd steps = values.tail(n - 1) - values.head(n - 1), sizes = steps.abs();
  const auto limit = sizes.begin() + static_cast<Index>((1 - kClipped) * (n - 1));
  std::nth_element(sizes.begin(), limit, sizes.end());
  steps = steps.min(*limit).max(-*limit);
  steps -= steps.mean();
  if (!(steps.cube().mean() > kSawtooth * std::pow(steps.square().mean(), 1.5))) return {};

  Spectrum spectrum(time);
  Vector rest = values.array() - values.mean();
  Wave wave{Periodogram(spectrum, rest, time).loudest()};
  if (!(wave.frequency > 0)) return {};
  const Process white(steps_between(time), Vector::Ones(n), {1, 0, 1, 0, 1});
  const double total = rest.squaredNorm(), snr = remove_wave(wave, time, white, rest);
  if (!(3 * snr * snr > total)) return {};  // a sawtooth has 61 % of its power in the fundamental
  return harmonics(wave, exposure, most_columns);
}

Waves harmonics(const Wave& wave, double exposure, Index most_columns) {
  // An exposure wipes out the harmonic whose period it equals, and leaves little beyond.
  Waves all(std::min<Index>(1 / (wave.frequency * exposure), most_columns / wave.columns()), wave);
  for (Index k = 0; k < length(all); ++k) all[k].frequency *= k + 1, all[k].size /= k + 1;
  return all;
}

double remove_wave(Wave& wave, const Vector& time, const Process& process,
                   Eigen::Ref<Vector> values) {
  const Matrix data = process.whiten(values);
  for (int step = wave.intervals ? 1 : 0;; ++step) {
    const Matrix terms = wave.terms(time), design = process.whiten(terms);
    Matrix normal = inner(design, design);
    const Matrix sums = inner(design, data);
    normal.diagonal().array() += 1e-4 * normal.diagonal().mean();  // a knot may lie in a gap
    const Vector precision = normal.diagonal();
    if (!cholesky(normal)) return 0;
    Matrix weights = sums;
    solve_cholesky(normal, weights);
    take_weights(wave, weights, precision, time);
    if (step == 0) continue;
    values -= terms * weights.col(0);
    return std::sqrt(std::max(weights.col(0).dot(sums.col(0)), 0.0));
  }
}

}  // namespace everest::detail
