#include "noise/bins.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {

double usual_step(const Vector& time) {
  const Vector steps = time.tail(time.size() - 1) - time.head(time.size() - 1);
  return median(take(steps, rows_where(steps.size(), [&](Index i) { return steps[i] > 0; })));
}

double binned_exposure(double step) {
  constexpr double kLongest = 0.0072;  // days: half of the shortest transit that is searched for
  return step * std::max(std::floor(kLongest / step), 1.0);
}

Bins::Bins(const Vector& time, const Vector& errors, const Rows& rows, double step)
    : of_rows_(time.size(), 0), weights_(Vector::Zero(time.size())) {
  const double width = binned_exposure(step);
  std::vector<double> sums;
  double last = -1;
  for (const Index i : rows) {
    const double place = width > step ? std::floor((time[i] - time[0] + step / 2) / width) : i;
    if (place != last) sums.push_back(0);
    last = place;
    of_rows_[i] = length(sums) - 1;
    sums.back() += weights_[i] = 1 / (errors[i] * errors[i]);
  }
  for (Index i = 0; i < time.size(); ++i) {
    if (i > 0) of_rows_[i] = std::max(of_rows_[i], of_rows_[i - 1]);
    if (weights_[i] > 0) weights_[i] /= sums[of_rows_[i]];
  }
  errors_ = Vector::Map(sums.data(), length(sums)).cwiseSqrt().cwiseInverse();
}

Matrix Bins::means(View values) const {
  Matrix out = Matrix::Zero(size(), values.cols());
  for (Index j = 0; j < values.cols(); ++j)
    for (Index i = 0; i < values.rows(); ++i)
      if (weights_[i] > 0) out(of_rows_[i], j) += weights_[i] * values(i, j);
  return out;
}

Mask Bins::clear_of(const Mask& mask) const {
  return weights_.array() > 0 && take(share(mask), of_rows_).array() == 0;
}

Rows without_spikes(const Vector& flux, const Vector& errors) {
  constexpr double kSpike = 5;  // sigma, as in the fit's clipping
  const Vector rough = flux - running_median(flux, 9);
  const double limit = kSpike * std::max(robust_sigma(rough), median(errors));
  return rows_where(flux.size(), [&](Index i) { return std::abs(rough[i]) <= limit; });
}

}  // namespace everest::detail
