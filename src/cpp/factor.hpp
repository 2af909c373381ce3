// The PLD covariance S (n, n), held as S = F F^T + E by a pivoted Cholesky factorisation.
//
// The regressors of one star span only a few hundred directions above the noise, so a few hundred
// columns of F stand for S, and only those columns of S are ever computed. E is positive
// semidefinite and its trace is known, which bounds the error. With n columns, E is zero.
#pragma once

#include "gram.hpp"
#include "workers.hpp"

namespace everest::detail {

class Factor {
 public:
  Factor(const Regressors& regressors, const Priors& priors);

  // How many leading columns bring trace(E) within the budget, plus `spare` more; fewer if only
  // rounding error is left. Computes those that are new, from the constructor's `regressors`.
  Index grow(const Regressors& regressors, double budget, Workers& workers, Index spare = 0);

  View columns(Index count) const { return columns_.leftCols(count); }
  View columns() const { return columns(rank()); }
  Index rank() const { return length(trace_) - 1; }
  double remainder(Index count) const { return trace_[count]; }  // trace(E)
  double typical_variance() const { return typical_variance_; }  // median of diag(S)

 private:
  void add_block(const Regressors& regressors, Workers& workers);

  Priors priors_;
  Vector residual_;  // (n) diag(E), or 0 once that is below the floor
  Vector floor_;     // (n) the rounding error of diag(S)
  double typical_variance_;
  Matrix columns_;             // (n, at least rank)
  std::vector<double> trace_;  // (rank + 1) trace(E) after 0, 1, ... columns
};

}  // namespace everest::detail
