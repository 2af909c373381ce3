#include "noise/covariance.hpp"

#include <algorithm>
#include <random>

namespace everest::detail {
namespace {

Matrix factorised(const Matrix& whitened) {
  Matrix lower = Matrix::Identity(whitened.cols(), whitened.cols());
  if (lower.size() == 0) return lower;
  add_gram(lower, 1, whitened);
  lower.diagonal() *= 1 + 1e-14;  // what rounding may take from columns that repeat each other
  require(cholesky(lower), "the PLD equations are singular: lambda is too large for the errors");
  return lower;
}

}  // namespace

Posterior::Posterior(const Process& process, View columns, const Vector& data)
    : weights(columns.cols(), 1 + kErrorDraws) {
  if (columns.cols() == 0) return;
  const Matrix whitened = process.whiten(columns), lower = factorised(whitened);
  Matrix inverse = Matrix::Identity(columns.cols(), columns.cols());
  solve_right(lower, inverse);  // L^-T
  variance = inverse.rowwise().squaredNorm();
  weights.col(0) = inner(whitened, process.whiten(data));
  solve_lower(lower, weights.leftCols(1));
  std::mt19937_64 engine(0);  // the standard fixes its output
  for (double& sign : weights.rightCols(kErrorDraws).reshaped())
    sign = (engine() >> 63 ? 1 : -1) / std::sqrt(double{kErrorDraws});
  solve_upper(lower, weights);
}

Covariance::Covariance(Process process, View columns) : process_(std::move(process)) {
  Matrix whitened = process_.whiten(columns);
  const Matrix lower = factorised(whitened);
  solve_right(lower, whitened);
  projector_ = process_.whiten_transposed(whitened).transpose();
  log_determinant_ = process_.log_determinant() + 2 * lower.diagonal().array().log().sum();
  make_band();
}

void Covariance::make_band() {
  constexpr Index kBand = Process::kBand;
  band_ = process_.band();
  for (Index first = 0; first < band_.cols() && projector_.rows() > 0; first += kTileMultiple) {
    const Index end = std::min(first + kTileMultiple, band_.cols());
    const Index top = std::max<Index>(first + 1 - kBand, 0);
    const Matrix block =
        inner(projector_.middleCols(top, end - top), projector_.middleCols(first, end - first));
    for (Index j = first; j < end; ++j) {
      const Index rows = std::min(j + 1, kBand);
      band_.col(j).tail(rows) -= block.col(j - first).segment(j + 1 - rows - top, rows);
    }
  }
  band_.row(kBand - 1) /= 2;
}

Matrix Covariance::solve(View y) const {
  Matrix out = process_.solve(y);
  for (Index j = 0; j < y.cols(); ++j)
    out.col(j).noalias() -= projector_.transpose() * Vector(projector_ * y.col(j));
  return out;
}

Matrix Covariance::precision(const Rows& rows) const {
  constexpr Index kChunk = 128;  // columns at a time, which bounds the memory
  const Index count = length(rows);
  Matrix block(count, count), projected(projector_.rows(), count);
  for (Index first = 0; first < count; first += kChunk) {
    Matrix units = Matrix::Zero(projector_.cols(), std::min(kChunk, count - first));
    for (Index j = 0; j < units.cols(); ++j) units(rows[first + j], j) = 1;
    block.middleCols(first, units.cols()) = take_rows(process_.solve(units), rows);
  }
  for (Index j = 0; j < count; ++j) projected.col(j) = projector_.col(rows[j]);
  if (projected.size() > 0) add_inner(block, -1, projected, projected);
  return block;
}

double Covariance::quadratic(Index first, Eigen::Ref<const Vector> values) const {
  constexpr Index kBand = Process::kBand;
  if (const Index count = values.size(); count <= kBand) {
    using Eight = Eigen::Matrix<double, 8, 1>;
    double sum = 0;
    for (Index i = 0; i < count; ++i) {
      const double* const column = &band_(kBand - 1 - i, first + i);
      double inner_sum = 0;
      Index k = 0;
      for (; k + 8 <= i + 1; k += 8) inner_sum += Eight::Map(column + k).dot(values.segment<8>(k));
      for (; k <= i; ++k) inner_sum += column[k] * values[k];
      sum += values[i] * inner_sum;
    }
    return std::max(2 * sum, 0.0);
  }
  Vector projected = Vector::Zero(projector_.rows());
  for (Index i = 0; i < values.size(); ++i)
    if (values[i] != 0) projected += values[i] * projector_.col(first + i);
  return std::max(process_.quadratic(first, values) - projected.squaredNorm(), 0.0);
}

}  // namespace everest::detail
