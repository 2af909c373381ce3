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
      kept_((!left_out).cast<double>()),
      since_(Eigen::ArrayXd::Zero(residuals.size())),
      reach_(residuals.size()),
      snr_(residuals.size(), length(filters)),
      loudest_(Eigen::ArrayXd::Zero(residuals.size())) {
  const Index n = residuals.size();
  for (Index i = 1; i < n; ++i) since_[i] = residuals.steps[i] < kForgotten ? since_[i - 1] + 1 : 0;
  for (Index i = n - 1; i >= 0; --i)
    reach_[i] = i + 1 < n && since_[i + 1] > 0 ? reach_[i + 1] + 1 : 1;

  const Process process = residuals.process(left_out);
  const Sums solved = process.solve(residuals.values).transpose();
  const double white = median(residuals.variance());
  Sums sums(1 + kErrorDraws, n + 1);
  sums.col(n) = 0;
  const Eigen::ArrayXXd variances = process.sliding_quadratics(filters);
  Eigen::ArrayXd own;
  for (Index f = 0; f < length(filters); ++f) {
    if (const double decay = filters[f].decay; f == 0 || decay != filters[f - 1].decay) {
      for (Index i = n - 1; i >= 0; --i) sums.col(i) = solved.col(i) + decay * sums.col(i + 1);
      own = sums.row(0);
    }
    respond(f, sums, own, variances.col(f), white);
  }
}

void Responses::respond(Index f, const Sums& sums, const Eigen::ArrayXd& own,
                        Eigen::Ref<const Eigen::ArrayXd> variances, double white) {
  constexpr Index kSample = 100;  // rows that give a typical variance
  const Index width = filters_[f].width, n = snr_.rows();
  const double decay = filters_[f].decay, faded = std::pow(decay, width);
  auto snr = snr_.col(f);
  snr.tail(width) = 0;
  const Index starts = n - width + 1;
  // Without some rows before it, a flare cannot be told from an egress.
  const auto at_least = [&](const auto& rows) { return (rows + (1.0 - width)).max(0.0).min(1.0); };
  Eigen::ArrayXd fits = kept_.head(starts) * at_least(reach_.head(starts));  // 1 or 0
  if (decay < 1) fits *= at_least(2 * since_.head(starts));
  if (decay == 1) fits *= kept_.tail(starts);
  snr.head(starts) =
      (own.head(starts) - faded * own.tail(starts)) * variances.head(starts).max(1e-300).rsqrt();

  Vector sample(n);
  Index count = 0;
  for (Index i = 0; i < starts; i += (width + 2) / 3) sample[count] = snr[i], count += fits[i] > 0;
  // Few filters that do not overlap measure their scatter poorly, so it is raised by its error.
  const double scale = std::max(robust_sigma(sample.head(count)), 1e-3) *
                       (1 + std::sqrt(std::min<double>(width, 3) / (count + 1e-9)));
  // A star's own changes have heavier tails than a Gaussian's. So the threshold rises, to 7 sigma,
  // as far as they and not the white noise limit what the filter can measure.
  const double squares = decay < 1 ? (1 - faded * faded) / (1 - decay * decay) : width;
  const double typical = median(Vector(variances(Eigen::seq(0, n - 1, 1 + n / kSample))));
  thresholds_.push_back(kStandsOut + 3 * std::pow(std::max(1 - typical * white / squares, 0.0), 3));

  snr.head(starts) *= fits * (1 / scale);
  for (Index i = 0; i < starts; ++i) {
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
  while (row < kept_.size() && kept_[row] == 0) ++row;
  return row;
}

}  // namespace everest::detail
