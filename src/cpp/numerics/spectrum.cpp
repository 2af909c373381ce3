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
  const Vector excess = power.array().min(kMostPower) - 1;
  std::vector<std::pair<double, double>> combs;  // score, frequency
  const double ratio = 1 + std::max(spacing / kHighestHarmonic, 1e-5);
  for (double frequency = lowest; frequency < highest; frequency *= ratio) {
    double sum = 0, best = 0;
    for (Index k = 1; k * frequency < kHighestHarmonic; ++k) {
      const double at = k * frequency / spacing + 0.5;
      if (at >= excess.size()) break;
      sum += excess[static_cast<Index>(at)];
      if (k * frequency > kHighestHarmonic / 4) best = std::max(best, sum * std::abs(sum) / k);
    }
    combs.emplace_back(best, frequency);
  }
  std::vector<double> peaks;
  while (length(peaks) < kPeaks && !combs.empty()) {
    const double peak = peaks.emplace_back(std::max_element(combs.begin(), combs.end())->second);
    const auto near = [&](const auto& comb) { return std::abs(peak / comb.second - 1) < 0.01; };
    combs.erase(std::remove_if(combs.begin(), combs.end(), near), combs.end());
  }
  return peaks;
}

}  // namespace everest::detail
