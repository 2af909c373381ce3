#include "regression.hpp"

namespace everest::detail {

Regression::Regression(View columns, Rows training, Matern noise)
    : columns_(columns),
      training_(std::move(training)),
      noise_(std::move(noise)),
      whitened_(noise_.whiten(columns, training_)),
      lower_(Matrix::Identity(columns.cols(), columns.cols())) {
  add_gram(lower_, 1, whitened_);
  require(cholesky(lower_), "the PLD equations are singular: lambda is too large for the errors");
}

Matrix Regression::model(View data) const {
  Matrix weights = inner(whitened_, noise_.whiten(data, training_));
  solve_cholesky(lower_, weights);
  return product(columns_, weights);
}

}  // namespace everest::detail
