#include "transits/metric.hpp"

#include <algorithm>

namespace everest::detail {

Metric::Metric(Matern noise, View columns)
    : noise_(std::move(noise)),
      lower_(Matrix::Identity(columns.cols(), columns.cols())),
      tails_(noise_.size()) {
  Matrix whitened = noise_.whiten(columns);
  add_gram(lower_, 1, whitened);
  require(cholesky(lower_), "the PLD equations are singular: lambda is too large for the errors");
  solve_right(lower_, whitened);
  projector_ = noise_.whiten_transposed(whitened).transpose();

  Eigen::Matrix2d form = Eigen::Matrix2d::Zero(), move, update;
  for (Index i = noise_.size() - 1; i >= 0; --i) {
    tails_[i] = {form(0, 0), 2 * form(0, 1), form(1, 1)};
    const Matern::Step& step = noise_.step(i);
    move << 1 + step.x, step.x, -step.x, 1 - step.x;
    update << 1 - step.gain, 0, -step.slope_gain, 1;
    form = update.transpose() * form * update;
    form(0, 0) += step.weight * step.weight;
    form = step.decay * step.decay * (move.transpose() * form * move);
  }
}

Matrix Metric::solve(View y) const {
  Matrix out = noise_.solve(y);
  for (Index j = 0; j < y.cols(); ++j)
    out.col(j).noalias() -= projector_.transpose() * Vector(projector_ * y.col(j));
  return out;
}

Matrix Metric::weights(View y) const {
  Matrix out = product(projector_, y);
  solve_upper(lower_, out);
  return out;
}

double Metric::power(Index first, Eigen::Ref<const Vector> values) const {
  if (values.size() == 0) return 0;
  Vector projected = Vector::Zero(projector_.rows());
  double value = 0, slope = 0, sum = 0;
  for (Index i = 0; i < values.size(); ++i) {
    const Matern::Step& step = noise_.step(first + i);
    step.propagate(value, slope);
    const double innovation = values[i] - value;
    value += step.gain * innovation;
    slope += step.slope_gain * innovation;
    sum += innovation * innovation * step.weight * step.weight;
    if (values[i] != 0) projected += values[i] * projector_.col(first + i);
    if (std::abs(value) + std::abs(slope) < 1e-100) value = slope = 0;  // denormals are slow
  }
  const auto& tail = tails_[first + values.size() - 1];
  sum += tail[0] * value * value + tail[1] * value * slope + tail[2] * slope * slope;
  return std::max(sum - projected.squaredNorm(), 0.0);
}

}  // namespace everest::detail
