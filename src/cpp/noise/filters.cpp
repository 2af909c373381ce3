#include "noise/filters.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {

std::vector<Filter> filters_for(const Residuals& residuals) {
  const double most = std::min(kLongestDip / residuals.exposure, residuals.size() / 10.0);
  std::vector<Filter> filters{{1}};
  for (double width = 2; width <= most; width = std::ceil(1.07 * width))
    filters.push_back({Index(width)});
  for (const double days : {0.02, 0.05, 0.12, 0.25})  // in which a flare fades by a factor of e
    if (const double rows = days / residuals.exposure; rows > 0.5 && 3 * rows <= most)
      filters.push_back({Index(3 * rows) + 1, std::exp(-1 / rows)});
  return filters;
}

Responses::Responses(const Residuals& residuals, const Mask& left_out,
                     const std::vector<Filter>& filters)
    : filters_(filters),
      left_out_(left_out),
      since_(residuals.size()),
      reach_(residuals.size()),
      snr_(residuals.size(), length(filters)),
      loudest_(Eigen::ArrayXd::Zero(residuals.size())) {
  const Index n = residuals.size();
  for (Index i = 1; i < n; ++i) since_[i] = residuals.steps[i] < kForgotten ? since_[i - 1] + 1 : 0;
  for (Index i = n - 1; i >= 0; --i) reach_[i] = i + 1 < n && since_[i + 1] ? reach_[i + 1] + 1 : 1;

  const Process process = residuals.process(left_out);
  const Sums solved = process.solve(residuals.values).transpose();
  const double white = median(residuals.variance());
  Sums sums(1 + kErrorDraws, n + 1);
  sums.col(n) = 0;
  for (Index first = 0, end = 0; first < length(filters); first = end) {
    const double decay = filters[first].decay;
    Rows widths;
    while (end < length(filters) && filters[end].decay == decay)
      widths.push_back(filters[end++].width);
    const Eigen::ArrayXXd variances = process.sliding_quadratics(widths, decay);
    for (Index i = n - 1; i >= 0; --i) sums.col(i) = solved.col(i) + decay * sums.col(i + 1);
    for (Index f = first; f < end; ++f) respond(f, sums, variances.col(f - first), white);
  }
}

// Without some rows before it, a flare cannot be told from an egress.
bool Responses::fits(Index row, const Filter& filter) const {
  return filter.width <= reach_[row] && !left_out_[row] &&
         (filter.decay < 1 ? 2 * since_[row] >= filter.width : !left_out_[row + filter.width - 1]);
}

void Responses::respond(Index f, const Sums& sums, Eigen::Ref<const Eigen::ArrayXd> variances,
                        double white) {
  constexpr Index kSample = 100;  // rows that give a typical variance
  const auto [width, decay] = filters_[f];
  const Index n = snr_.rows();
  const double faded = std::pow(decay, width);
  auto snr = snr_.col(f);
  snr.tail(width) = 0;
  const Index starts = n - width + 1;
  snr.head(starts) = (sums.row(0).head(starts) - faded * sums.row(0).tail(starts)).transpose() *
                     variances.head(starts).rsqrt();

  std::vector<double> sample;
  for (Index i = 0; i < n; i += (width + 2) / 3)
    if (fits(i, filters_[f])) sample.push_back(snr[i]);
  // Few filters that do not overlap measure their scatter poorly, so it is raised by its error.
  const double scale = std::max(robust_sigma(Vector::Map(sample.data(), length(sample))), 1e-3) *
                       (1 + std::sqrt(std::min<double>(width, 3) / (length(sample) + 1e-9)));
  // A star's own changes have heavier tails than a Gaussian's. So the threshold rises, to 7 sigma,
  // as far as they and not the white noise limit what the filter can measure.
  const double squares = decay < 1 ? (1 - faded * faded) / (1 - decay * decay) : width;
  const double typical = median(Vector(variances(Eigen::seq(0, n - 1, 1 + n / kSample))));
  thresholds_.push_back(kStandsOut + 3 * std::pow(std::max(1 - typical * white / squares, 0.0), 3));

  snr *= 1 / scale;
  for (Index i = 0; i < n; ++i) {
    if (!fits(i, filters_[f])) snr[i] = 0;
    if (!(std::abs(snr[i]) > kContinues)) continue;  // the draws can only lower it
    const double drawn =
        (sums.col(i) - faded * sums.col(i + width)).tail<kErrorDraws>().square().sum();
    snr[i] /= std::sqrt(1 + drawn / (scale * scale * variances[i]));
    loudest_[i] = std::max(loudest_[i], std::abs(snr[i]));
  }
}

double Responses::flare(Index row, Index& best) const {
  best = 0;
  for (Index f = length(filters_) - 1; filters_[f].decay < 1; --f)
    if (snr(row, f, false) > std::max(snr(row, best, false), threshold(f))) best = f;
  return std::max(snr(row, best, false), 0.0);
}

Index Responses::next_kept(Index row) const {
  while (row < left_out_.size() && left_out_[row]) ++row;
  return row;
}

}  // namespace everest::detail
