#include "masking/outliers.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// The residual about its median, in units of its scatter.
Vector standardise(const Vector& residual, double scatter, double sigma) {
  return (residual.array() - median(residual)) / std::max(scatter, 1e-3 * sigma);
}

Flags beyond(const Vector& score, double limit) {
  Flags flags(score.size());
  for (Index i = 0; i < score.size(); ++i) flags[i] = std::abs(score[i]) > limit ? kOutlier : 0;
  return flags;
}

// A run of outliers that is long beside the filter is more likely a trend that the filter missed.
// Left out of the trend, it could only grow.
Flags without_long_runs(Flags flags) {
  for (auto first = flags.begin(); first != flags.end();) {
    first = std::find(first, flags.end(), kOutlier);
    const auto last = std::find_if(first, flags.end(), [](auto flag) { return flag != kOutlier; });
    if (last - first > kFilterWindow / 2) std::fill(first, last, 0);
    first = last;
  }
  return flags;
}

// The Savitzky-Golay filter of the kept cadences, at all of them. Gaps are bridged first: closed
// up, a gap on a slope would be a step, and the cadences beside it would be clipped.
Vector trend(const Vector& time, const Vector& flux, const Rows& kept) {
  const Index n = time.size();
  const Vector steps = time.tail(n - 1) - time.head(n - 1);
  const double usual = std::max(median(steps), 1e-300);
  Vector place = Vector::Zero(n);
  for (Index i = 1; i < n; ++i)
    place[i] =
        place[i - 1] + std::clamp<double>(std::round(steps[i - 1] / usual), 1, kFilterWindow);
  const Vector grid = Vector::LinSpaced(static_cast<Index>(place[n - 1]) + 1, 0, place[n - 1]);
  // A median spans the gaps, since the cadences at their very edges may be an eclipse's ingress.
  Vector bridged =
      interpolate(take(place, kept), running_median(take(flux, kept), kCdppWindow), grid);
  for (const Index i : kept) bridged[static_cast<Index>(place[i])] = flux[i];
  return interpolate(grid, savitzky_golay(bridged), place);
}

// Flags every half hour that lies far below the day around it, out to where the dip has ended.
void flag_deep_transits(const Vector& flux, double sigma, Index bin, Flags& flags) {
  constexpr double kDeep = 7, kEnded = 1;  // sigma of the half-hour medians
  const Index bins = flux.size() / bin;
  if (bins < kFilterWindow) return;
  Vector level(bins);
  for (Index b = 0; b < bins; ++b) level[b] = median(flux.segment(b * bin, bin));
  const Vector residual = level - running_median(level, kFilterWindow);
  // Where the star's own slope beats the noise, the running median equals the data and the
  // residuals vanish. The steps between bins then set the scale.
  const double steps = robust_sigma(level.tail(bins - 1) - level.head(bins - 1)) / std::sqrt(2.0);
  const Vector score = standardise(residual, std::max(robust_sigma(residual), steps), sigma);
  for (Index b = 0; b < bins; ++b) {
    if (score[b] > -kDeep) continue;
    Index first = b, last = b;
    while (first > 0 && score[first] < -kEnded) --first;
    while (last + 1 < bins && score[last] < -kEnded) ++last;
    std::fill(flags.begin() + first * bin, flags.begin() + (last + 1) * bin, kTransit);
    b = last;
  }
}

}  // namespace

Flags gross_outliers(const Vector& flux, double sigma) {
  const Vector residual = flux - running_median(flux, kFilterWindow);
  // On a steep slope most of those residuals vanish, unlike the ones about a parabola.
  const Vector rough = flux - savitzky_golay(flux);
  const double scatter = std::max({robust_sigma(residual), robust_sigma(rough), sigma});
  return beyond(standardise(residual, scatter, sigma), 10);
}

Flags clip(const Vector& time, const Vector& flux, const Flags& previous, double sigma, Index bin,
           const Vector& doubt) {
  const Rows kept = unflagged(without_long_runs(previous));
  const Vector residual = flux - trend(time, flux, kept);
  const double scatter = std::max(robust_sigma(residual), 1e-3 * sigma);
  Flags flags = beyond(
      (residual.array() - median(residual)) / (scatter * scatter + doubt.array().square()).sqrt(),
      5);
  if (bin > 1) flag_deep_transits(flux, sigma, bin, flags);
  return flags;
}

Flags clip_finished(const Vector& time, const Vector& flux) {
  const double rounding = 1e-7 * flux.cwiseAbs().maxCoeff();  // of a file in single precision
  Flags flags(flux.size());
  for (int pass = 0; pass < kMostClippingPasses; ++pass) {
    const Flags next = clip(time, flux, flags, rounding, 1, Vector::Zero(flux.size()));
    if (next == flags || length(unflagged(next)) < kFewestCadences) break;
    flags = next;
  }
  return flags;
}

Vector extrapolation_error(const Vector& model, const Vector& variance, const Flags& previous) {
  // The pixels of a deep eclipse are strange too, but the roll cannot excuse more than its own
  // size.
  const Vector fitted = take(model, unflagged(previous));
  return variance.cwiseSqrt().cwiseMin(deviation(fitted - savitzky_golay(fitted)));
}

Vector stellar_model_error(const Vector& stellar, const Vector& residual) {
  const Index n = stellar.size();
  const Vector rough = (stellar - savitzky_golay(stellar, 7)).cwiseAbs();
  Vector sharpness(n);
  for (Index i = 0; i < n; ++i)
    sharpness[i] = rough.segment(std::clamp<Index>(i - 2, 0, n - 5), 5).maxCoeff();
  const double usual = 2 * median(sharpness);
  const Rows sharp = rows_where(n, [&](Index i) { return sharpness[i] > usual; });
  const Vector misfit = take(residual - running_median(residual, kFilterWindow), sharp).cwiseAbs();
  // The error in proportion to the sharpness, as far as the sharpest cadences show one.
  const double ratio = 1.4826 * median(misfit.cwiseQuotient(take(sharpness, sharp)));
  return std::clamp(ratio, 0.002, 0.2) * sharpness;
}

Flags mark_eclipses(const Vector& time, const Vector& flux, Flags flags) {
  const Index n = flux.size();
  const Rows kept = unflagged(flags);
  const Vector dip = interpolate(take(time, kept), take(flux, kept), time) - flux;

  const auto pairs = [&](double sign) {
    const auto off = [&](Index i) { return flags[i] && sign * dip[i] > 0; };
    return rows_where(n - 1, [&](Index i) { return off(i) && off(i + 1); });
  };
  const Rows low = pairs(1);
  if (low.size() < 2 * pairs(-1).size()) return flags;  // a misfit errs both ways
  for (const Index i : low)
    std::fill(flags.begin() + std::max<Index>(i - 1, 0), flags.begin() + std::min(i + 3, n),
              kTransit);
  return flags;
}

}  // namespace everest::detail
