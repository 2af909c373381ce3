#include "factor.hpp"

#include <algorithm>
#include <cmath>

#include "statistics.hpp"

namespace everest::detail {
namespace {

// Pivots are chosen a block at a time from a pool of the largest residuals, so that the work on
// full columns is matrix products.
constexpr Index kBlock = 48, kPool = 80;
// A pivot may be this much smaller than a residual outside the pool. That bounds the growth of
// rounding errors, as in threshold pivoting.
constexpr double kPivotThreshold = 0.05;

// Pivoted Cholesky of the pool's own residual matrix. Returns the pool's positions in the order
// chosen, and leaves the columns of the factor in `lower`.
Rows choose_pivots(const Matrix& residual, const Vector& least, Matrix& lower) {
  Rows pivots;
  Vector diagonal = residual.diagonal();
  lower.resize(residual.rows(), kBlock);
  for (Index j = 0; j < kBlock; ++j) {
    Index best = 0;
    const double pivot = (diagonal.array() > least.array()).select(diagonal, 0).maxCoeff(&best);
    if (!(pivot > 0)) break;
    lower.col(j) = residual.col(best);
    for (Index k = 0; k < j; ++k) lower.col(j) -= lower(best, k) * lower.col(k);
    lower.col(j) /= std::sqrt(pivot);
    lower(best, j) = std::sqrt(pivot);
    diagonal -= lower.col(j).cwiseAbs2();
    diagonal[best] = 0;
    pivots.push_back(best);
  }
  return pivots;
}

}  // namespace

Factor::Factor(const Regressors& regressors, const Priors& priors)
    : priors_(priors),
      residual_(regressors.variance(priors)),
      floor_(8 * kEpsilon * residual_),
      typical_variance_(median(residual_)),
      columns_(regressors.rows(), 0),
      trace_{residual_.sum()} {
  require(std::isfinite(remainder()), "the PLD covariance overflows: lambda is too large");
}

Index Factor::grow(const Regressors& regressors, double budget, Workers& workers) {
  while (remainder() > std::max(budget, 0.0)) {
    workers.poll();
    add_block(regressors, budget);
  }
  Index count = 0;
  while (count < rank() && trace_[count] > budget) ++count;
  return count;
}

void Factor::add_block(const Regressors& regressors, double budget) {
  Rows pool = rows_where(residual_.size(), [&](Index i) { return residual_[i] > 0; });
  const Index size = std::min(kPool, length(pool));
  std::partial_sort(pool.begin(), pool.begin() + size, pool.end(), [&](Index a, Index b) {
    return residual_[a] > residual_[b] || (residual_[a] == residual_[b] && a < b);
  });
  pool.resize(size);

  const Regressors pooled = regressors.subset(pool);
  const Matrix known = take_rows(columns(), pool);
  Matrix residual(size, size), lower;
  pooled.covariance(pooled, priors_, residual);
  add_outer(residual, -1, known, known);
  // Once every residual is below budget / n the budget is met, so smaller pivots are not needed.
  const double needed = budget / residual_.size();
  const double threshold = std::max(kPivotThreshold * residual_[pool.back()], needed);
  const Rows pivots = choose_pivots(residual, take(floor_, pool).cwiseMax(threshold), lower);
  if (pivots.empty()) {  // what was left in these rows is rounding error
    for (const Index row : pool) residual_[row] = 0;
    trace_.back() = residual_.sum();
    return;
  }

  reserve_columns(columns_, rank(), rank() + length(pivots));
  auto block = columns_.middleCols(rank(), length(pivots));
  regressors.covariance(pooled.subset(pivots), priors_, block);
  add_outer(block, -1, columns(), take_rows(known, pivots));
  solve_right(take_rows(lower.leftCols(block.cols()), pivots), block);
  for (Index j = 0; j < block.cols(); ++j) {
    residual_ -= block.col(j).cwiseAbs2();
    residual_[pool[pivots[j]]] = 0;
    residual_.array() *= (residual_.array() > floor_.array()).cast<double>();
    trace_.push_back(residual_.sum());
  }
}

}  // namespace everest::detail
