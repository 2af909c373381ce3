// Matrix types and the few dense kernels that carry the fit's arithmetic.
#pragma once

#include <Eigen/Core>
#include <limits>
#include <stdexcept>
#include <string>
#include <vector>

// Our own products are faster than Eigen's only with wide vectors. Plain x86-64 and ARM get
// Eigen's.
#if defined(__AVX2__) && defined(__GNUC__)
#define EVEREST_OWN_PRODUCTS
#endif

namespace everest::detail {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using View = Eigen::Ref<const Matrix>;
using MutableView = Eigen::Ref<Matrix>;
using Rows = std::vector<Index>;  // ascending row numbers, unless a comment says otherwise

constexpr double kPi = 3.141592653589793;
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

template <class Container>
Index length(const Container& items) {
  return static_cast<Index>(items.size());
}

inline void require(bool condition, const std::string& message) {
  if (!condition) throw std::invalid_argument(message);
}

// The numbers in [0, count) that pass the test.
template <class Test>
Rows rows_where(Index count, Test test) {
  Rows rows;
  for (Index i = 0; i < count; ++i)
    if (test(i)) rows.push_back(i);
  return rows;
}

// Rows and columns in a multiple of this fill whole tiles of a product, at every vector level.
constexpr Index kTileMultiple = 24;
inline Index whole_tiles(Index count) { return count / kTileMultiple * kTileMultiple; }

Matrix take_rows(View a, const Rows& rows);
Vector take(const Vector& v, const Rows& rows);

// c (m, n) += scale a (m, k) b (n, k)^T, each element of a and b being raised to the power 1, 2
// or 3.
void add_outer(MutableView c, double scale, View a, View b, int power = 1);
// c (m, n) += scale a (k, m)^T b (k, n)
void add_inner(MutableView c, double scale, View a, View b);
// The lower triangle of c (m, m) += scale a (k, m)^T a. The rest of c is left undefined.
void add_gram(MutableView c, double scale, View a);
// The same for c (m, m) += scale a (m, k) a^T.
void add_outer_gram(MutableView c, double scale, View a);
// c (m, n) += scale a (m, k) b (k, n)
void add_times(MutableView c, double scale, View a, View b);

Matrix product(View a, View b);  // a b
Matrix inner(View a, View b);    // a^T b

// Replaces the lower triangle of a by L, where a = L L^T, and leaves the rest undefined.
// False if a is not positive definite.
bool cholesky(MutableView a);
void solve_lower(View l, MutableView b);     // b = L^-1 b
void solve_upper(View l, MutableView b);     // b = L^-T b
void solve_cholesky(View l, MutableView b);  // b = (L L^T)^-1 b
void solve_right(View l, MutableView b);     // b = b L^-T

// Makes room for `columns` columns, keeping the contents. Doubling bounds the copying.
void reserve_columns(Matrix& a, Index used, Index columns);

}  // namespace everest::detail
