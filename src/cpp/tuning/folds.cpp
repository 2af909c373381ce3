#include "tuning/folds.hpp"

#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {

Folds::Folds(const Problem& problem, const Rows& rows, const Flags& flags, const Kernel& kernel)
    : unmasked_(unmasked_positions(rows, flags)),
      flux_(take(take(problem.data, rows), unmasked_)),
      variance_(take(take(problem.variance, rows), unmasked_)),
      noise_(take(take(problem.time, rows), unmasked_), variance_, kernel),
      to_ppm_(1e6 / problem.level / std::sqrt(kCdppWindow * problem.bin)),
      noise_variance_(problem.noise_variance) {
  flux_.array() -= median(flux_);
}

Matrix Folds::scatter(const Matrix& models) const {
  Matrix residual = -take_rows(models, unmasked_);
  residual.colwise() += flux_;
  residual.rowwise() -= residual.colwise().mean().eval();
  // The data minus the GP's prediction of them is diag(variance) K^-1 y.
  const Matrix rough = variance_.asDiagonal() * noise_.solve(residual);
  Matrix out(models.cols() / kFolds, kFolds);
  for (Index j = 0; j < models.cols(); ++j) {
    const Fold fold = (*this)[j % kFolds];
    out(j / kFolds, j % kFolds) =
        to_ppm_ * robust_sigma(rough.col(j).segment(fold.begin, fold.size));
  }
  return out;
}

}  // namespace everest::detail
