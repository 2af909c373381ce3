#include "numerics/spectrum.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {

Spectrum::Spectrum(const Vector& time) : slots_(time.size()) {
  constexpr double kMostSlots = 4;  // for each row; data with longer gaps get a coarser grid
  const Index n = time.size();
  const Vector steps = time.tail(n - 1) - time.head(n - 1);
  const double span = time[n - 1] - time[0];
  double step = std::max(median(steps), span / (kMostSlots * n));
  // The mean step keeps late cadences on their slots, though barycentric times drift.
  step =
      std::max(span / std::max((steps / step).array().round().sum(), 1.0), span / (kMostSlots * n));
  for (Index i = 0; i < n; ++i) slots_[i] = std::lround((time[i] - time[0]) / step);
  Index size = 8;
  while (size < 2 * (slots_.back() + 1)) size *= 2;
  grid_.resize(size);
  spacing_ = 1 / (size * step);
  resolution_ = size / (slots_.back() + 1) + 1;
  fft_.SetFlag(Eigen::FFT<double>::HalfSpectrum);
}

Spectrum::Waves Spectrum::analyse(const Vector& y, const Rows& rows) {
  std::fill(grid_.begin(), grid_.end(), 0.0);
  for (const Index i : rows) grid_[slots_[i]] = y[i];
  Waves waves(size());
  fft_.fwd(waves.data(), grid_.data(), length(grid_));
  return waves;
}

Vector Spectrum::synthesise(const Waves& waves) {
  fft_.inv(grid_.data(), waves.data(), length(grid_));
  Vector y(length(slots_));
  for (Index i = 0; i < y.size(); ++i) y[i] = grid_[slots_[i]];
  return y;
}

Vector Spectrum::power(const Waves& waves) {
  Vector out(length(waves));
  for (Index k = 0; k < out.size(); ++k) out[k] = std::norm(waves[k]);
  return out;
}

Vector Spectrum::floor(const Vector& power) const {
  const Index least = 8 * resolution(), count = power.size();
  const Index most = std::max<Index>(std::lround(std::min<double>(1 / spacing(), count)), least);
  std::vector<double> places, medians;
  for (Index at = 0, reach = least; at < count; at += reach / 4) {
    reach = std::clamp<Index>(2 * at / 3, least, most);
    const Index first = std::max<Index>(at - reach, 0);
    places.push_back(at);
    medians.push_back(median(power.segment(first, std::min(at + reach, count) - first)));
  }
  const auto vector = [](const std::vector<double>& v) { return Vector::Map(v.data(), length(v)); };
  return interpolate(vector(places), vector(medians), Vector::LinSpaced(count, 0, count - 1));
}

std::vector<double> comb_peaks(const Vector& power, double spacing, double lowest, double highest) {
  constexpr Index kPeaks = 4;
  constexpr double kMostPower = 8;         // so that no one peak makes a comb
  constexpr double kHighestHarmonic = 12;  // those of a dip of 2 hours end here
  // On frequencies that are even in the log, each harmonic is the same spectrum, shifted.
  const double step = std::max(spacing / kHighestHarmonic, 1e-5);
  const auto below = [&](double frequency) {
    return std::max<Index>(std::ceil(std::log(frequency / lowest) / step), 0);
  };
  const Index end = below(std::min(kHighestHarmonic, (power.size() - 1) * spacing));
  const Index count = below(highest), judged = below(kHighestHarmonic / 4);
  Eigen::ArrayXf excess(end), sums = Eigen::ArrayXf::Zero(count), scores = sums;
  double place = lowest / spacing;
  const double ratio = std::exp(step);
  for (Index i = 0; i < end; ++i, place *= ratio)
    excess[i] = std::min(power[static_cast<Index>(place + 0.5)], kMostPower) - 1;
  for (Index k = 1, shift = 0; shift < end; shift = std::lround(std::log(++k) / step)) {
    const Index reached = std::min(count, end - shift);
    const Index first = std::clamp<Index>(judged - shift, 0, reached);
    sums.head(reached) += excess.segment(shift, reached);
    const auto part = sums.segment(first, reached - first);
    auto best = scores.segment(first, reached - first);
    best = best.max(part * part.abs() * (1.0f / k));
  }
  std::vector<double> peaks;
  const Index near = 0.01 / step;
  while (length(peaks) < kPeaks && count > 0) {
    const float top = scores.maxCoeff();
    if (!(top >= 0)) break;
    const Index at = std::find(scores.begin(), scores.end() - 1, top) - scores.begin();
    peaks.push_back(lowest * std::exp(at * step));
    const Index first = std::max<Index>(at - near, 0);
    scores.segment(first, std::min(at + near + 1, count) - first) = -1;
  }
  return peaks;
}

}  // namespace everest::detail
