#include "numerics/statistics.hpp"

#include <algorithm>
#include <cmath>

namespace everest::detail {

namespace {

// As std::nth_element, but its partitions do not branch on the values, which makes it three times
// as fast on noise. Ties and ordered input that would slow it down are left to the standard's.
void select(double* begin, double* wanted, double* end) {
  for (int rounds = 24; end - begin > 8 && rounds > 0; --rounds) {
    const Index quarter = (end - begin) / 4;
    const double a = begin[quarter], b = begin[2 * quarter], c = begin[3 * quarter];
    const double pivot = std::max(std::min(a, b), std::min(std::max(a, b), c));
    double* split = begin;
    for (double* at = begin; at < end; ++at) {
      const double value = *at;
      *at = *split;
      *split = value;
      split += value < pivot;
    }
    if (split == begin) break;
    (wanted < split ? end : begin) = split;
  }
  std::nth_element(begin, wanted, end);
}

// 1, x and x^2 - <x^2> are orthogonal on a symmetric window, so the fit is three projections.
struct Parabola {
  explicit Parabola(Index half)
      : x(Vector::LinSpaced(2 * half + 1, -half, half).normalized()),
        square((x.array().square() - 1.0 / x.size()).matrix().normalized()) {}

  // The weights of the window's values in the fit at one of its places.
  Vector operator()(Index at) const {
    return (x[at] * x + square[at] * square).array() + 1.0 / x.size();
  }

  Vector x, square;
};

}  // namespace

double median(Vector values) {
  if (values.size() == 0) return 0;
  if (values.hasNaN()) return kNaN;  // NaN has no order, which selection relies on
  double* const begin = values.data();
  double* const middle = begin + values.size() / 2;
  select(begin, middle, begin + values.size());
  return values.size() % 2 ? *middle : (*middle + *std::max_element(begin, middle)) / 2;
}

double robust_rms(const Vector& values) { return 1.4826 * median(values.cwiseAbs()); }

double robust_sigma(const Vector& values) { return robust_rms(values.array() - median(values)); }

double deviation(const Vector& values) {
  return std::sqrt((values.array() - values.mean()).square().mean());
}

Matrix savitzky_golay_at(View a, const Rows& rows) {
  const Index n = a.rows(), half = (std::min(kFilterWindow, n) - 1) / 2, width = 2 * half + 1;
  if (half < 2) return take_rows(a, rows);
  const Parabola weights(half);
  const auto start = [&](Index row) { return std::clamp<Index>(row - half, 0, n - width); };
  Matrix taps(width, length(rows)), smooth(length(rows), a.cols());
  for (Index k = 0; k < length(rows); ++k) taps.col(k) = weights(rows[k] - start(rows[k]));
  for (Index j = 0; j < a.cols(); ++j)
    for (Index k = 0; k < length(rows); ++k)
      smooth(k, j) = taps.col(k).dot(a.col(j).segment(start(rows[k]), width));
  return smooth;
}

Vector savitzky_golay(const Vector& y, Index window) {
  const Index n = y.size(), half = (std::min(window, n) - 1) / 2, width = 2 * half + 1;
  if (half < 2) return y;  // a parabola passes through three points
  const Parabola weights(half);
  Vector smooth = Vector::Zero(n);
  const Vector centre = weights(half);
  for (Index k = 0; k < width; ++k)
    smooth.segment(half, n - 2 * half) += centre[k] * y.segment(k, n - 2 * half);
  for (Index i = 0; i < half; ++i) {
    smooth[i] = weights(i).dot(y.head(width));
    smooth[n - 1 - i] = weights(width - 1 - i).dot(y.tail(width));
  }
  return smooth;
}

Vector running_median(const Vector& y, Index window) {
  const Index n = y.size(), width = std::min(window, n);
  std::vector<double> sorted(y.data(), y.data() + width);
  std::sort(sorted.begin(), sorted.end());
  Vector smooth(n);
  for (Index i = 0; i < n; ++i) {
    const Index leaving = i - width / 2 - 1, entering = leaving + width;
    if (leaving >= 0 && entering < n) {
      sorted.erase(std::lower_bound(sorted.begin(), sorted.end(), y[leaving]));
      sorted.insert(std::lower_bound(sorted.begin(), sorted.end(), y[entering]), y[entering]);
    }
    smooth[i] = sorted[width / 2];
  }
  return smooth;
}

Vector bin_means(const Vector& y, Index size) {
  return Eigen::Map<const Matrix>(y.data(), size, y.size() / size).colwise().mean();
}

Vector interpolate(const Vector& x, const Vector& y, const Vector& at) {
  Vector out(at.size());
  for (Index i = 0, right = 0; i < at.size(); ++i) {
    while (right < x.size() && x[right] < at[i]) ++right;
    if (right == 0 || right == x.size()) {
      out[i] = y[std::min(right, x.size() - 1)];
    } else {
      const double share = (at[i] - x[right - 1]) / (x[right] - x[right - 1]);
      out[i] = y[right - 1] + share * (y[right] - y[right - 1]);
    }
  }
  return out;
}

double proxy_cdpp(const Vector& flux, Index bin) {
  // Too short to fill one window: scale the unbinned scatter as if it were white.
  if (bin > 1 && flux.size() / bin < kCdppWindow) return proxy_cdpp(flux, 1) / std::sqrt(bin);
  const Vector binned = bin_means(flux, bin);
  const Vector residual = binned - savitzky_golay(binned);
  const double centre = median(residual), limit = 5 * robust_sigma(residual);
  const Vector kept = take(residual, rows_where(residual.size(), [&](Index i) {
                             return std::abs(residual[i] - centre) <= limit;
                           }));
  if (kept.size() == 0) return kNaN;
  const Index width = std::min(kCdppWindow, kept.size());
  Vector scatter(kept.size() - width + 1);
  for (Index i = 0; i < scatter.size(); ++i) {
    const auto window = kept.segment(i, width).array();
    scatter[i] = std::sqrt((window - window.mean()).square().mean());
  }
  return 1e6 * median(scatter) / std::abs(median(binned) + centre) / std::sqrt(kCdppWindow);
}

}  // namespace everest::detail
