// The PLD covariance S (n, n), held as S = F F^T + E by a pivoted Cholesky factorisation.
//
// The regressors of one star span only a few hundred directions above the noise, so a few hundred
// columns of F stand for S, and only those columns of S are ever computed. E is positive
// semidefinite and its trace is known, which bounds the error. With n columns, E is zero.
#pragma once

#include "model/gram.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

class Factor {
 public:
  Factor(const Regressors& regressors, const Priors& priors);

  // The budget leaves out the rounding error of diag(S), which no column could remove.
  //
  // How many leading columns bring trace(E) within the budget, plus `spare` more; fewer if only
  // rounding error is left. Computes those that are new, from the constructor's `regressors`.
  Index grow(const Regressors& regressors, double budget, Workers& workers, Index spare = 0);

  View columns(Index count) const { return columns_.leftCols(count); }
  View columns() const { return columns(rank()); }
  Index rank() const { return length(trace_) - 1; }
  double remainder(Index count) const { return trace_[count]; }  // trace(E), but for rounding
  // What rounding adds to that. Small pivots let it grow to about ten times that of diag(S).
  double rounding() const { return 10 * floor_.sum(); }
  double typical_variance() const { return typical_variance_; }  // median of diag(S)

 private:
  void add_block(const Regressors& regressors, Workers& workers);

  Priors priors_;
  Vector residual_;  // (n) what diag(E) has above the floor
  Vector floor_;     // (n) the rounding error of diag(S)
  double typical_variance_;
  Matrix columns_;             // (n, at least rank)
  std::vector<double> trace_;  // (rank + 1) the residual's sum after 0, 1, ... columns
};

}  // namespace everest::detail
