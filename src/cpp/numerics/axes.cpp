#include "numerics/axes.hpp"

#include <algorithm>
#include <random>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Drops the columns that repeat earlier ones.
Matrix orthonormal(Matrix a) {
  Index kept = 0;
  for (Index j = 0; j < a.cols(); ++j) {
    Matrix column = a.col(j);
    const double before = column.norm();
    for (int pass = 0; pass < 2 && kept > 0; ++pass)
      column -= product(a.leftCols(kept), inner(a.leftCols(kept), column));
    if (column.norm() > 1e-12 * before) a.col(kept++) = column / column.norm();
  }
  return a.leftCols(kept);
}

}  // namespace

Matrix principal_axes(const Pixels& pixels, const Rows& rows, Index bin, Index count) {
  constexpr Index kSample = 1500;
  constexpr int kIterations = 2;  // the leading variances fall by decades
  const Index lag = std::min(4 * bin, length(rows) / 2), pairs = length(rows) - lag;
  const Index sample = std::min(kSample, pairs);
  Rows early, late;
  for (Index i = 0; i < sample; ++i) {
    early.push_back(rows[i * pairs / sample]);
    late.push_back(rows[i * pairs / sample + lag]);
  }
  Matrix changes = pixels(late) - pixels(early);
  // A few wild frames must not become the axes.
  const Vector sizes = changes.rowwise().norm();
  const double most = 5 * median(sizes);
  for (Index i = 0; i < sample; ++i)
    if (sizes[i] > most) changes.row(i) *= most / sizes[i];

  std::mt19937_64 engine(1);
  Matrix signs(sample, std::min(count, changes.cols()));
  for (double& sign : signs.reshaped()) sign = engine() >> 63 ? 1 : -1;
  Matrix axes = orthonormal(inner(changes, signs));
  for (int i = 0; i < kIterations && axes.cols() > 0; ++i)
    axes = orthonormal(inner(changes, product(changes, axes)));
  return axes;
}

}  // namespace everest::detail
