#include "model/regression.hpp"

#include <array>
#include <random>

namespace everest::detail {

Matrix posterior_draws(View lower, std::uint64_t seed, const Rows& group) {
  std::mt19937_64 engine(seed);
  Matrix signs(lower.rows(), kDraws);  // only their second moments are used
  // Row by row, and afresh for each factor: rounding decides whether one ends with a negligible
  // column more or less, and that must not deal the other columns new signs.
  for (Index i = 0; i < signs.rows(); ++i) {
    if (i > 0 && !group.empty() && group[i] != group[i - 1])
      engine.seed(seed + (std::uint64_t(group[i]) << 32));
    for (double& sign : signs.row(i)) sign = engine() >> 63 ? 1 : -1;
  }
  solve_upper(lower, signs);
  return signs;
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

Matrix Regression::model_and_draws(const Vector& data, std::uint64_t seed) const {
  Matrix all(columns_.cols(), 1 + kDraws);
  all.col(0) = weights(data);
  all.rightCols(kDraws) = posterior_draws(lower_, seed);
  return product(columns_, all);
}

}  // namespace everest::detail
