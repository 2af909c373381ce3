#include "tuning/validation.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "numerics/profile.hpp"
#include "tuning/fold_products.hpp"

namespace everest::detail {
namespace {

// One fold's normal equations for the columns [A, sqrt(lambda) B]. A is eliminated once, so that
// each lambda costs a Cholesky factorisation only of the leading columns of B that it needs.
class FoldEquations {
 public:
  // `products` (A, 1 + A) are the rows of A in the Gram matrix of [y, A], whitened.
  explicit FoldEquations(const Matrix& products)
      : lower_(products.rightCols(products.rows())),
        fixed_data_(products.col(0)),
        coupling_(0, products.rows()) {
    lower_.diagonal().array() += 1;
    require(cholesky(lower_), "the PLD equations are singular: the errors are too small");
    solve_lower(lower_, fixed_data_);
  }

  // Takes in more columns of B, by their rows in the Gram matrix of [y, A, B].
  void extend(const Matrix& products) {
    const Index old = reduced_.rows(), added = products.rows(), size = old + added;
    if (added == 0) return;
    coupling_.conservativeResize(size, Eigen::NoChange);
    auto v = coupling_.bottomRows(added);
    v = products.middleCols(1, lower_.rows());
    solve_right(lower_, v);

    reduced_.conservativeResize(size, size);
    reduced_.rightCols(added).setZero();
    reduced_.bottomRows(added) = products.rightCols(size);
    add_outer(reduced_.bottomLeftCorner(added, old), -1, v, coupling_.topRows(old));
    add_outer_gram(reduced_.bottomRightCorner(added, added), -1, v);
    reduced_data_.conservativeResize(size);
    reduced_data_.tail(added) = products.col(0) - product(v, fixed_data_);
  }

  // The weights of A and of the first `rank` columns of B; NaN if rounding defeats the solve.
  void solve(double lambda, Index rank, MutableView fixed, MutableView free) const {
    Matrix normal = reduced_.topLeftCorner(rank, rank);
    normal.diagonal().array() += 1 / lambda;
    free = reduced_data_.head(rank);
    if (!cholesky(normal)) free.setConstant(kNaN);
    solve_cholesky(normal, free);
    fixed = fixed_data_ - inner(coupling_.topRows(rank), free);
    solve_upper(lower_, fixed);
  }

  // The weights of A, without B.
  Matrix fixed_weights() const {
    Matrix weights = fixed_data_;
    solve_upper(lower_, weights);
    return weights;
  }

 private:
  Matrix lower_;         // L L^T = I + A^T A
  Matrix fixed_data_;    // L^-1 A^T y
  Matrix coupling_;      // V^T, where V = L^-1 A^T B
  Matrix reduced_;       // B^T B - V^T V, lower triangle
  Vector reduced_data_;  // B^T y - V^T L^-1 A^T y
};

// A curve can dip again while lambda is still admitting the smooth terms of the motion. Once it
// admits hundreds of columns, those are noise, and a curve that has risen only rises further. The
// rest of the grid, which costs the most, is then not needed: one fold far above its minimum caps
// the choice, and so does a mean curve that has turned up or, later still, has stopped falling.
bool past_the_minimum(View scatter, Index rank) {
  // Ranks. The smooth terms of the motion take about a hundred columns, so before the first of
  // these no sign counts, and the weaker a sign, the later it is believed.
  constexpr Index kRankForOneFold = 130, kRankForRise = 195, kRankForPlateau = 290;
  // Three times the paper's margin of 5 %, which a fold must return to for a later lambda to win.
  constexpr double kFoldHasRisen = 1.15;
  // A tenth of that margin either way: a change of the mean curve too small to move the choice.
  constexpr double kMeanHasRisen = 1.005, kMeanHasLevelled = 0.995;
  constexpr Index kRecent = 2;  // values of lambda: one decade, so that one odd value ends nothing

  const Index tried = scatter.rows();
  if (tried <= kRecent) return false;
  const auto recent_over_best = [&](View curve) {
    return curve.bottomRows(kRecent).minCoeff() / curve.topRows(tried - kRecent).minCoeff();
  };
  for (Index f = 0; f < kFolds; ++f)
    if (rank >= kRankForOneFold && recent_over_best(scatter.col(f)) > kFoldHasRisen) return true;
  const double mean = recent_over_best(Vector(scatter.rowwise().mean()));
  return (rank >= kRankForRise && mean > kMeanHasRisen) ||
         (rank >= kRankForPlateau && mean > kMeanHasLevelled);
}

}  // namespace

Factor search_factor(const Regressors& regressors, const Priors& priors, double noise_variance) {
  constexpr double kPruned =
      1e-3;  // of the noise variance: a tenth of what `search_rank` leaves out
  return {regressors, regressors.pruned(priors, kPruned * noise_variance * regressors.rows())};
}

Index search_rank(Factor& factor, double lambda, const Regressors& regressors,
                  double noise_variance, Workers& workers) {
  constexpr double kTolerance = 1e-2;
  // What is left after few columns lies in a few directions and matters more. There the trace falls
  // tenfold every dozen columns, so the spare ones tighten the tolerance just where that is needed.
  constexpr Index kSpare = 40;
  const double budget = kTolerance * noise_variance * regressors.rows();
  return lambda > 0 ? factor.grow(regressors, budget / lambda, workers, kSpare) : 0;
}

double largest_lambda(const Factor& unit, double noise_variance) {
  const double variance = unit.typical_variance();
  return variance > 0 ? kRoundingLimit * noise_variance / (kEpsilon * variance) : 0;
}

double validate(const Folds& folds, View columns, Workers& workers) {
  const InStage stage(kSweep);
  Matrix weights(columns.cols(), kFolds);
  const auto products = FoldProducts(folds).append(columns, workers);
  workers.for_each(kFolds,
                   [&](Index f) { weights.col(f) = FoldEquations(products[f]).fixed_weights(); });
  return folds.scatter(product(columns, weights)).mean();
}

Matrix sweep(const Folds& folds, View fixed, const Regressors& regressors, Factor& factor,
             const Vector& grid, Workers& workers) {
  const InStage stage(kSweep);
  const Index admitted = (grid.array() <= largest_lambda(factor, folds.noise_variance())).count();
  std::array<std::unique_ptr<FoldEquations>, kFolds> equations;
  FoldProducts products(folds);
  std::array<Matrix, kFolds> fresh = products.append(fixed, workers);
  workers.for_each(kFolds,
                   [&](Index f) { equations[f] = std::make_unique<FoldEquations>(fresh[f]); });
  Matrix scatter = Matrix::Constant(grid.size(), kFolds, kNaN);
  for (Index done = 0, rank = 0; done < admitted;) {
    // A stage takes values of lambda until they need enough new columns for efficient products.
    constexpr Index kStageColumns = 48;
    const Index old = rank;
    Rows ranks;
    while (done + length(ranks) < admitted && rank < old + kStageColumns) {
      const double lambda = grid[done + length(ranks)];
      rank = search_rank(factor, lambda, regressors, folds.noise_variance(), workers);
      ranks.push_back(rank);
    }
    const View free = factor.columns(rank);
    Matrix fixed_weights(fixed.cols(), kFolds * length(ranks));
    Matrix free_weights = Matrix::Zero(free.cols(), fixed_weights.cols());
    fresh = products.append(free.rightCols(rank - old), workers);
    workers.for_each(kFolds, [&](Index f) {
      equations[f]->extend(fresh[f]);
      for (Index i = 0; i < length(ranks); ++i) {
        workers.poll();
        equations[f]->solve(grid[done + i], ranks[i], fixed_weights.col(kFolds * i + f),
                            free_weights.col(kFolds * i + f).head(ranks[i]));
      }
    });
    const Matrix found = folds.scatter(product(fixed, fixed_weights) + product(free, free_weights));
    for (Index i = 0; i < found.rows(); ++i) {
      if (!found.row(i).allFinite()) return scatter;
      scatter.row(done++) = found.row(i);
    }
    if (past_the_minimum(scatter.topRows(done), rank)) break;
  }
  return scatter;
}

Index choose_lambda(const Matrix& scatter) {
  const Index tried = scatter.col(0).array().isFinite().count();
  require(tried > 0, "cross-validation failed: the flux or its errors are out of range");
  Index within = tried - 1, last_minimum = 0;
  for (Index f = 0; f < scatter.cols(); ++f) {
    Index minimum = 0, largest = tried - 1;
    const double best = scatter.col(f).head(tried).minCoeff(&minimum);
    while (scatter(largest, f) > 1.05 * best) --largest;
    within = std::min(within, largest);
    last_minimum = std::max(last_minimum, minimum);
  }
  return std::min(within, last_minimum);
}

}  // namespace everest::detail
