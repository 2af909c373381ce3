#include "tuning/fold_products.hpp"

#include <Eigen/LU>

namespace everest::detail {
namespace {

constexpr double kDiedAway = 1e-100;  // short of denormal numbers, which are slow

// H: how the whitened rows from `first` on fall with the filter's state before them.
Matrix reach_of_state(const Matern& noise, Index first) {
  Matrix reach(noise.size() - first, 2);
  Eigen::Array2d value(1, 0), slope(0, 1);
  Index i = 0;
  for (; i < reach.rows() && (value.abs() + slope.abs()).maxCoeff() > kDiedAway; ++i) {
    const Matern::Step& step = noise.step(first + i);
    step.propagate(value, slope);
    reach.row(i) = step.weight * value;
    slope -= step.slope_gain * value;
    value -= step.gain * value;
  }
  return reach.topRows(i);
}

// J^T: how that state rises with each whitened row of a fold.
Matrix state_after(const Matern& noise, const Folds::Fold& fold) {
  Matrix state = Matrix::Zero(fold.size, 2);
  Eigen::Matrix2d onward = Eigen::Matrix2d::Identity(), move;
  for (Index i = fold.size - 1; i >= 0 && onward.cwiseAbs().maxCoeff() > kDiedAway; --i) {
    const Matern::Step& step = noise.step(fold.begin + i);
    state.row(i) = onward * Eigen::Vector2d(step.gain, step.slope_gain) / step.weight;
    move << 1 + step.x, step.x, -step.x, 1 - step.x;
    onward *= step.decay * move;
  }
  return state;
}

}  // namespace

FoldProducts::FoldProducts(const Folds& folds)
    : folds_(folds), whitened_(folds.noise().whiten(folds.flux())) {
  for (Index f = 0; f < length(gaps_); ++f) {
    Gap& gap = gaps_[f];
    gap.reach = reach_of_state(folds.noise(), folds[f + 1].begin);
    gap.state = state_after(folds.noise(), folds[f]);
    const Eigen::Matrix2d n = inner(gap.reach, gap.reach), p = inner(gap.state, gap.state);
    const Eigen::Matrix2d a = (Eigen::Matrix2d::Identity() + p * n).inverse();
    gap.mixing.resize(4, 4);
    gap.mixing << -a * p, a, a.transpose(), n * a;
  }
  take_in(0, 1);
}

void FoldProducts::take_in(Index first, Index count) {
  const auto z = whitened_.middleCols(first, count);
  for (Index f = 0; f < length(gaps_); ++f) {
    Gap& gap = gaps_[f];
    gap.terms.conservativeResize(first + count, 4);
    gap.terms.bottomRows(count) << inner(z.middleRows(folds_[f + 1].begin, gap.reach.rows()),
                                         gap.reach),
        inner(z.middleRows(folds_[f].begin, folds_[f].size), gap.state);
  }
}

std::array<Matrix, kFolds> FoldProducts::append(View columns, Workers& workers) {
  const Index old = size_, added = columns.cols();
  size_ += added;
  reserve_columns(whitened_, old, size_);
  std::array<Matrix, kFolds> thirds, rows;
  rows.fill(Matrix(0, size_));
  if (added == 0) return rows;
  workers.for_each(2, [&](Index half) {
    const Index middle = whole_tiles(added / 2), first = half * middle;
    const Index count = half ? added - middle : middle;
    folds_.noise().whiten(columns.middleCols(first, count), folds_.unmasked(),
                          whitened_.middleCols(old + first, count));
  });
  take_in(old, added);
  workers.for_each(kFolds, [&](Index f) {
    const auto z = whitened_.middleRows(folds_[f].begin, folds_[f].size);
    thirds[f].setZero(added, size_);
    thirds[f].leftCols(old) = inner(z.leftCols(old), z.middleCols(old, added)).transpose();
    add_gram(thirds[f].rightCols(added), 1, z.middleCols(old, added));
  });
  for (Index f = 0; f < kFolds; ++f) {
    rows[f] = thirds[(f + 1) % kFolds] + thirds[(f + 2) % kFolds];
    if (f == kFolds - 1) break;
    const Matrix& terms = gaps_[f].terms;
    add_outer(rows[f], 1, product(terms.bottomRows(added), gaps_[f].mixing), terms);
  }
  return rows;
}

}  // namespace everest::detail
