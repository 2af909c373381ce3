#include "model/regression.hpp"

#include <algorithm>
#include <array>

#include "numerics/statistics.hpp"

namespace everest::detail {

Vector extrapolation_variance(View columns, View lower, const Rows& training) {
  const Index n = columns.rows();
  const Rows masked = rows_where(
      n, [&](Index i) { return !std::binary_search(training.begin(), training.end(), i); });
  Matrix fast = take_rows(columns, masked) - savitzky_golay_at(columns, masked);
  solve_right(lower, fast);
  const Vector squares = fast.rowwise().squaredNorm();
  Vector variance = Vector::Zero(n);
  for (Index k = 0; k < length(masked); ++k) variance[masked[k]] = squares[k];
  return variance;
}

Regression::Regression(View columns, Rows training, Matern noise, Workers& workers)
    : columns_(columns),
      training_(std::move(training)),
      noise_(std::move(noise)),
      whitened_(length(training_), columns.cols()),
      lower_(Matrix::Identity(columns.cols(), columns.cols())) {
  // In two halves of the columns, so that a thread with no segment of its own can help.
  const Index left = whole_tiles(columns.cols() / 2), right = columns.cols() - left;
  const std::array<Index, 2> first{0, left}, size{left, right};
  const auto half = [&](Index h) { return whitened_.middleCols(first[h], size[h]); };
  workers.for_each(2, [&](Index h) {
    noise_.whiten(columns.middleCols(first[h], size[h]), training_, half(h));
  });
  workers.for_each(2, [&](Index task) {
    if (task == 0) return add_inner(lower_.bottomLeftCorner(right, left), 1, half(1), half(0));
    for (const Index h : {0, 1})
      add_gram(lower_.block(first[h], first[h], size[h], size[h]), 1, half(h));
  });
  require(cholesky(lower_), "the PLD equations are singular: lambda is too large for the errors");
}

Matrix Regression::weights(View data) const {
  Matrix weights = inner(whitened_, noise_.whiten(data, training_));
  solve_cholesky(lower_, weights);
  return weights;
}

}  // namespace everest::detail
