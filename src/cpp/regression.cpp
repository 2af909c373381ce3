#include "regression.hpp"

#include <random>

namespace everest::detail {

Matrix posterior_draws(View lower, std::uint64_t seed) {
  std::mt19937_64 engine(seed);
  Matrix signs(lower.rows(), kDraws);  // only their second moments are used
  for (Index i = 0; i < signs.size(); ++i) signs(i) = engine() >> 63 ? 1 : -1;
  solve_upper(lower, signs);
  return signs;
}

Regression::Regression(View columns, Rows training, Matern noise)
    : columns_(columns),
      training_(std::move(training)),
      noise_(std::move(noise)),
      whitened_(noise_.whiten(columns, training_)),
      lower_(Matrix::Identity(columns.cols(), columns.cols())) {
  add_gram(lower_, 1, whitened_);
  require(cholesky(lower_), "the PLD equations are singular: lambda is too large for the errors");
}

Matrix Regression::weights(View data) const {
  Matrix weights = inner(whitened_, noise_.whiten(data, training_));
  solve_cholesky(lower_, weights);
  return weights;
}

Matrix Regression::model_and_draws(const Vector& data, std::uint64_t seed) const {
  Matrix all(columns_.cols(), 1 + kDraws);
  all.col(0) = weights(data);
  all.rightCols(kDraws) = posterior_draws(lower_, seed);
  return product(columns_, all);
}

}  // namespace everest::detail
