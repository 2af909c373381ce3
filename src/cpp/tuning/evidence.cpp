#include "tuning/evidence.hpp"

#include <algorithm>
#include <random>

namespace everest::detail {

Evidence::Evidence(View columns, const Rows& group, const Vector& data, const Rows& training,
                   const Matern& noise)
    : group_(group), gram_(Matrix::Zero(columns.cols(), columns.cols())) {
  const Matrix whitened = noise.whiten(columns, training);
  add_gram(gram_, 1, whitened);
  projected_ = inner(whitened, noise.whiten(data, training));
}

void Evidence::solve(const Vector& lambda) {
  lambda_ = lambda;
  lower_ = gram_;
  // Groups can span the same directions, and then only the ridge keeps rounding from winning.
  for (Index j = 0; j < lower_.cols(); ++j)
    lower_(j, j) += 1 / lambda[group_[j]] + 1e-13 * gram_(j, j);
  require(cholesky(lower_), "the joint equations are singular: the errors are too small");
  weights_ = projected_;
  solve_cholesky(lower_, weights_);
}

Matrix Evidence::draws() const {
  std::mt19937_64 engine;
  Matrix signs(lower_.rows(), kDraws);
  // Row by row, and afresh for each group: rounding decides whether one ends with a negligible
  // column more or less, and that must not deal the other columns new signs.
  for (Index i = 0; i < signs.rows(); ++i) {
    if (i == 0 || group_[i] != group_[i - 1]) engine.seed(std::uint64_t(group_[i]) << 32);
    for (double& sign : signs.row(i)) sign = engine() >> 63 ? 1 : -1;
  }
  solve_upper(lower_, signs);
  return signs;
}

// The rows of L^-T, a band at a time, since each is zero left of the diagonal.
Vector Evidence::posterior_variance() const {
  constexpr Index kHeight = 48;
  const Index m = lower_.rows();
  Vector variance(m);
  for (Index first = 0; first < m; first += kHeight) {
    Matrix band = Matrix::Identity(std::min(kHeight, m - first), m - first);
    solve_right(lower_.bottomRightCorner(m - first, m - first), band);
    variance.segment(first, band.rows()) = band.rowwise().squaredNorm();
  }
  return variance;
}

Vector Evidence::step() const {
  const Index groups = lambda_.size();
  const Vector variance = posterior_variance();
  // At the maximum, each group's weights are as large as the number that the data determine.
  Vector size = Vector::Zero(groups), determined = size;
  Matrix pull = Matrix::Zero(weights_.size(), groups);
  for (Index j = 0; j < weights_.size(); ++j) {
    const Index g = group_[j];
    pull(j, g) = weights_[j] / lambda_[g];
    size[g] += weights_[j] * pull(j, g);
    determined[g] += 1 - variance[j] / lambda_[g];
  }
  solve_lower(lower_, pull);
  Matrix curvature = -inner(pull, pull), step = size - determined;
  // The damping restrains groups that the data barely constrain.
  curvature.diagonal() +=
      size + 0.3 * (determined - size).cwiseMax(0) + Vector::Constant(groups, 0.1);
  if (!cholesky(curvature)) return Vector::Zero(groups);
  solve_cholesky(curvature, step);
  constexpr double kDecade = 2.302585;
  return step.cwiseMax(-kDecade).cwiseMin(kDecade);
}

}  // namespace everest::detail
