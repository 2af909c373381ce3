#include "numerics/linalg.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

namespace everest::detail {
namespace {

constexpr Index kSmallBlock = kTileMultiple;
// Six independent vector sums hide the latency of a multiply-add.
constexpr Index kTallStrip = 6 * std::max(EIGEN_MAX_ALIGN_BYTES / 8, 2);

Index split(Index n) { return whole_tiles(n / 2 + kSmallBlock - 1); }

// Forward substitution for b L^-T, on a strip of rows that is held in registers.
template <Index kHeight>
void substitute(const View& l, MutableView& b, Index row) {
  using Strip = Eigen::Array<double, kHeight, 1>;
  for (Index j = 0; j < l.rows(); ++j) {
    Strip sum = Strip::Map(&b(row, j));
    for (Index k = 0; k < j; ++k) sum -= l(j, k) * Strip::Map(&b(row, k));
    Strip::Map(&b(row, j)) = sum * (1 / l(j, j));
  }
}

}  // namespace

Matrix take_rows(View a, const Rows& rows) {
  Matrix out(length(rows), a.cols());
  for (Index j = 0; j < a.cols(); ++j)
    for (Index i = 0; i < out.rows(); ++i) out(i, j) = a(rows[i], j);
  return out;
}

Vector take(const Vector& v, const Rows& rows) { return take_rows(v, rows); }

Matrix product(View a, View b) {
  Matrix c = Matrix::Zero(a.rows(), b.cols());
  add_times(c, 1, a, b);
  return c;
}

Matrix inner(View a, View b) {
  Matrix c = Matrix::Zero(a.cols(), b.cols());
  add_inner(c, 1, a, b);
  return c;
}

#ifdef EVEREST_OWN_PRODUCTS
// Halving the matrix turns nearly all of the work into products.
bool cholesky(MutableView a) {
  const Index n = a.rows();
  if (n <= kSmallBlock) {
    for (Index j = 0; j < n; ++j) {
      auto column = a.col(j).tail(n - j);
      for (Index k = 0; k < j; ++k) column -= a(j, k) * a.col(k).tail(n - j);
      if (!(column[0] > 0 && column[0] < kInfinity)) return false;
      column /= std::sqrt(column[0]);
    }
    return true;
  }
  const Index top = split(n), rest = n - top;
  if (!cholesky(a.topLeftCorner(top, top))) return false;
  solve_right(a.topLeftCorner(top, top), a.bottomLeftCorner(rest, top));
  add_outer_gram(a.bottomRightCorner(rest, rest), -1, a.bottomLeftCorner(rest, top));
  return cholesky(a.bottomRightCorner(rest, rest));
}
#else
bool cholesky(MutableView a) {
  return a.size() == 0 ||
         (Eigen::LLT<MutableView>(a).info() == Eigen::Success && std::isfinite(a.trace()));
}
#endif

void solve_right(View l, MutableView b) {
  const Index n = l.rows();
  if (n <= kSmallBlock) {
    Index row = 0;
    for (; row + kTallStrip <= b.rows(); row += kTallStrip) substitute<kTallStrip>(l, b, row);
    for (; row + 24 <= b.rows(); row += 24) substitute<24>(l, b, row);
    for (; row + 8 <= b.rows(); row += 8) substitute<8>(l, b, row);
    for (; row < b.rows(); ++row) substitute<1>(l, b, row);
    return;
  }
  const Index left = split(n), rest = n - left;
  solve_right(l.topLeftCorner(left, left), b.leftCols(left));
  add_outer(b.rightCols(rest), -1, b.leftCols(left), l.bottomLeftCorner(rest, left));
  solve_right(l.bottomRightCorner(rest, rest), b.rightCols(rest));
}

void solve_lower(View l, MutableView b) {
  if (b.cols() >= 8) {
    Matrix turned = b.transpose();
    solve_right(l, turned);
    b = turned.transpose();
    return;
  }
  for (Index i = 0; i < l.rows(); ++i) {
    const Index below = l.rows() - 1 - i;
    for (Index j = 0; j < b.cols(); ++j) {
      b(i, j) /= l(i, i);
      b.col(j).tail(below) -= b(i, j) * l.col(i).tail(below);
    }
  }
}

void solve_upper(View l, MutableView b) {
  for (Index i = l.rows() - 1; i >= 0; --i) {
    const Index below = l.rows() - 1 - i;
    for (Index j = 0; j < b.cols(); ++j)
      b(i, j) = (b(i, j) - l.col(i).tail(below).dot(b.col(j).tail(below))) / l(i, i);
  }
}

void solve_cholesky(View l, MutableView b) {
  solve_lower(l, b);
  solve_upper(l, b);
}

void reserve_columns(Matrix& a, Index used, Index columns) {
  if (columns <= a.cols()) return;
  // Pages that are never written cost nothing, so start large enough for a usual star.
  constexpr Index kFirstSize = 640;
  Matrix larger(a.rows(), std::max({columns, 2 * a.cols(), kFirstSize}));
  larger.leftCols(used) = a.leftCols(used);
  a.swap(larger);
}

}  // namespace everest::detail
