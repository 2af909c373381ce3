#include "numerics/spline.hpp"

#include <algorithm>
#include <cmath>

namespace everest::detail {

Spline::Spline(const Vector& time, double spacing, Rows rows)
    : rows_(std::move(rows)), first_(time.size()), values_(4, time.size()) {
  constexpr Index kFewestPerKnot = 6;  // rows, on average
  const double span = time[time.size() - 1] - time[0];
  const double most = std::max<Index>(time.size() / kFewestPerKnot, 1);
  const Index intervals = std::lround(std::clamp(span / spacing, 1.0, most)), size = intervals + 3;
  for (Index i = 0; i < time.size(); ++i) {
    const double place = (time[i] - time[0]) / span * intervals;
    first_[i] = std::min(static_cast<Index>(place), intervals - 1);
    const double u = place - first_[i], v = 1 - u;
    values_.col(i) << v * v * v, 4 - 3 * u * u * (2 - u), 4 - 3 * v * v * (2 - v), u * u * u;
  }
  values_ /= 6;

  lower_ = Band::Zero(4, size);
  const auto add = [&](Index first, const double* term, Index count, double weight) {
    for (Index a = 0; a < count; ++a)
      for (Index b = a; b < count; ++b) lower_(b - a, first + a) += weight * term[a] * term[b];
  };
  for (const Index i : rows_) add(first_[i], &values_(0, i), 4, 1);
  // A penalty on bending carries the spline straight across gaps. It costs a wave of three knots'
  // length 2 % of its amplitude, and one of six 0.1 %.
  constexpr double kStiffness = 5e-4, kBend[] = {1, -2, 1};
  const double per_knot = (length(rows_) + 1.0) / intervals;
  for (Index j = 0; j + 2 < size; ++j) add(j, kBend, 3, kStiffness * per_knot);
  lower_.row(0).array() += 1e-12 * per_knot;  // for rows that do not even fix a line

  for (Index j = 0; j < size; ++j) {
    lower_.col(j) /= std::sqrt(lower_(0, j));
    for (Index a = 1; a < 4 && j + a < size; ++a)
      for (Index b = a; b < 4; ++b) lower_(b - a, j + a) -= lower_(a, j) * lower_(b, j);
  }
}

Matrix Spline::smooth(View y) const {
  const Index size = lower_.cols();
  Matrix out(y.rows(), y.cols());
  Vector c(size + 3);  // the last three stay zero
  for (Index k = 0; k < y.cols(); ++k) {
    c.setZero();
    for (const Index i : rows_) c.segment<4>(first_[i]) += y(i, k) * values_.col(i);
    for (Index j = 0; j < size; ++j) {
      c[j] /= lower_(0, j);
      c.segment<3>(j + 1) -= c[j] * lower_.col(j).tail<3>();
    }
    for (Index j = size - 1; j >= 0; --j)
      c[j] = (c[j] - c.segment<3>(j + 1).dot(lower_.col(j).tail<3>())) / lower_(0, j);
    for (Index i = 0; i < y.rows(); ++i) out(i, k) = c.segment<4>(first_[i]).dot(values_.col(i));
  }
  return out;
}

Matrix Spline::basis() const {
  Matrix out = Matrix::Zero(values_.cols(), lower_.cols());
  for (Index i = 0; i < out.rows(); ++i)
    for (Index a = 0; a < 4; ++a) out(i, first_[i] + a) = values_(a, i);
  return out;
}

}  // namespace everest::detail
