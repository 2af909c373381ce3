#include "tuning/gp_fit.hpp"

#include <algorithm>
#include <cmath>

#include "model/matern.hpp"
#include "numerics/optimize.hpp"
#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {

Kernel fit_kernel(const Vector& time, const Vector& flux, const Vector& variance, Index bin,
                  Workers& workers) {
  const InStage stage(kGpFit);
  constexpr int kStarts = 4;
  bin = std::clamp<Index>(time.size() / kFilterWindow, 1, bin);
  const Vector t = bin_means(time, bin), noise = bin_means(variance, bin) / bin;
  const Vector y = bin_means(flux, bin).array() - median(flux);
  const double sigma = std::sqrt(median(noise)), spread = std::max(deviation(y), sigma);

  // Logarithms of white, amplitude and timescale.
  const Eigen::Array3d low = Eigen::Array3d(1e-2 * sigma, 1e-2 * sigma, kShortestTimescale).log();
  const Eigen::Array3d high = Eigen::Array3d(10 * spread, 1e3 * spread, kLongestTimescale).log();
  const auto bounded = [&](const Vector& x) -> Eigen::Array3d {
    return x.array().max(low).min(high);
  };
  const auto kernel = [&](const Vector& x) {
    const Eigen::Array3d value = bounded(x).exp();
    return Kernel{value[0], value[1], std::clamp(value[2], kShortestTimescale, kLongestTimescale)};
  };
  const Objective cost = [&](const Vector& x) {
    workers.poll();
    // The penalty leads a simplex that has left the bounds back to them.
    return (x.array() - bounded(x)).square().sum() - matern_log_likelihood(t, y, noise, kernel(x));
  };

  const Vector guess = Eigen::Array3d(sigma, spread, 7).log();
  const auto starts = scattered_starts(guess, 1.5, kStarts);
  std::vector<Minimum> minima(kStarts);
  // The starts only have to tell the basins apart; the best one is then refined.
  workers.for_each(kStarts, [&](Index i) { minima[i] = nelder_mead(cost, starts[i], 1, 0.5); });
  Kernel best = kernel(nelder_mead(cost, lowest(minima).point, 0.2, 1e-4).point);
  best.white *= std::sqrt(bin);
  return best;
}

}  // namespace everest::detail
