#include "model/factor.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Pivots are chosen a block at a time within a small pool of rows, so that the work on full columns
// is matrix products.
constexpr Index kBlock = 48, kLargestInPool = 64;
// A pivot may be this much smaller than the largest residual. That bounds the growth of rounding
// errors, as in threshold pivoting.
constexpr double kPivotThreshold = 0.01;

// The rows with the largest residuals. For the first columns, which describe the motion, those
// rows are much alike, so `spread` rows from all over the segment join them.
Rows choose_pool(const Vector& residual, Index spread) {
  Rows pool = rows_where(residual.size(), [&](Index i) { return residual[i] > 0; });
  const Index largest = std::min(kLargestInPool, length(pool)), rest = length(pool) - largest;
  std::nth_element(pool.begin(), pool.begin() + largest - 1, pool.end(), [&](Index a, Index b) {
    return residual[a] > residual[b] || (residual[a] == residual[b] && a < b);
  });
  std::sort(pool.begin(), pool.begin() + largest);
  spread = std::min(spread, rest);
  if (spread > 0) std::sort(pool.begin() + largest, pool.end());
  for (Index i = 0; i < spread; ++i) pool[largest + i] = pool[largest + i * rest / spread];
  pool.resize(largest + spread);
  return pool;
}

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
  residual_ -= floor_;
  require(std::isfinite(trace_[0]), "the PLD covariance overflows: lambda is too large");
}

Index Factor::grow(const Regressors& regressors, double budget, Workers& workers, Index spare) {
  const InStage stage(kFactorise);
  Index count = 0;
  for (;; ++count) {
    while (count == rank() && trace_[count] > 0 && (trace_[count] > budget || spare > 0))
      add_block(regressors, workers);
    if (count == rank() || (trace_[count] <= budget && spare-- <= 0)) return count;
  }
}

void Factor::add_block(const Regressors& regressors, Workers& workers) {
  const Rows pool = choose_pool(residual_, rank() < 2 * kBlock ? kBlock : 0);
  const Index size = length(pool);
  const Regressors pooled = regressors.subset(pool);
  const Matrix known = take_rows(columns(), pool);
  Matrix residual(size, size), lower;
  pooled.covariance(pooled, priors_, residual);
  add_outer(residual, -1, known, known);
  const Rows pivots = choose_pivots(residual, take(floor_, pool), lower);
  if (pivots.empty()) {  // what was left in these rows is rounding error
    for (const Index row : pool) residual_[row] = 0;
    trace_.back() = residual_.sum();
    return;
  }

  reserve_columns(columns_, rank(), rank() + length(pivots));
  auto block = columns_.middleCols(rank(), length(pivots));
  const Regressors chosen = pooled.subset(pivots);
  const Matrix earlier = take_rows(known, pivots),
               triangle = take_rows(lower.leftCols(block.cols()), pivots);

  workers.for_each((block.rows() + kBand - 1) / kBand, [&](Index band) {
    const Index first = band * kBand, height = std::min(kBand, block.rows() - first);
    auto part = block.middleRows(first, height);
    regressors.covariance(chosen, priors_, part, first);
    add_outer(part, -1, columns().middleRows(first, height), earlier);
    solve_right(triangle, part);
  });
  for (Index j = 0; j < block.cols(); ++j) {
    // The pool's choice holds only while no row outside it has a far larger residual.
    const double pivot = lower(pivots[j], j) * lower(pivots[j], j);
    if (j > 0 && pivot < kPivotThreshold * residual_.maxCoeff()) break;
    residual_ = (residual_ - block.col(j).cwiseAbs2()).cwiseMax(0);
    residual_[pool[pivots[j]]] = 0;
    trace_.push_back(residual_.sum());
  }
}

}  // namespace everest::detail
