// Least-squares cubic splines on even knots, in O(n).
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

class Spline {
 public:
  // time (n) ascends. The knots are about `spacing` apart, and the spline is fitted to `rows`.
  Spline(const Vector& time, double spacing, Rows rows);

  // (n, m) The fit to each column of y (n, m), of which only the fitted rows are read.
  Matrix smooth(View y) const;
  Matrix rough(View y) const { return y - smooth(y); }
  Matrix basis() const;  // (n, coefficients)
  const Rows& rows() const { return rows_; }

 private:
  using Band = Eigen::Matrix<double, 4, Eigen::Dynamic>;
  Rows rows_;
  Rows first_;   // (n) the first of the four B-splines that reach each row
  Band values_;  // (4, n) their values
  Band lower_;   // (4, coefficients) the normal matrix's Cholesky factor, by distance below the
                 // diagonal
};

}  // namespace everest::detail
