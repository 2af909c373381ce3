#include "tuning/validation.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// One fold's normal equations for the columns [A, sqrt(lambda) B]. A is eliminated once, so that
// each lambda costs a Cholesky factorisation only of the leading columns of B that it needs.
class FoldEquations {
 public:
  FoldEquations(const Folds::Fold& fold, View fixed)
      : fold_(fold),
        fixed_(fold.noise.whiten(fixed, fold.training)),
        lower_(Matrix::Identity(fixed.cols(), fixed.cols())),
        fixed_data_(inner(fixed_, fold.data)),
        free_(fixed_.rows(), 0),
        coupling_(fixed.cols(), 0) {
    add_gram(lower_, 1, fixed_);
    require(cholesky(lower_), "the PLD equations are singular: the errors are too small");
    solve_lower(lower_, fixed_data_);
  }

  // Takes in those columns of B that are new.
  void extend(View columns) {
    const Index old = reduced_.rows(), size = columns.cols(), added = size - old;
    if (added <= 0) return;
    reserve_columns(free_, old, size);
    reserve_columns(coupling_, old, size);
    auto z = free_.middleCols(old, added);
    auto v = coupling_.middleCols(old, added);
    fold_.noise.whiten(columns.rightCols(added), fold_.training, z);
    v = inner(fixed_, z);
    solve_lower(lower_, v);

    Matrix above = inner(free_.leftCols(old), z);
    add_inner(above, -1, coupling_.leftCols(old), v);
    reduced_.conservativeResize(size, size);
    reduced_.rightCols(added).setZero();
    reduced_.block(old, 0, added, old) = above.transpose();
    auto corner = reduced_.block(old, old, added, added).setZero();
    add_gram(corner, 1, z);
    add_gram(corner, -1, v);
    reduced_data_.conservativeResize(size);
    reduced_data_.tail(added) = inner(z, fold_.data) - inner(v, fixed_data_);
  }

  // The weights of A and of the first `rank` columns of B; NaN if rounding defeats the solve.
  void solve(double lambda, Index rank, MutableView fixed, MutableView free) const {
    Matrix normal = reduced_.topLeftCorner(rank, rank);
    normal.diagonal().array() += 1 / lambda;
    free = reduced_data_.head(rank);
    if (!cholesky(normal)) free.setConstant(kNaN);
    solve_cholesky(normal, free);
    fixed = fixed_data_ - product(coupling_.leftCols(rank), free);
    solve_upper(lower_, fixed);
  }

  // The weights of A, without B.
  Matrix fixed_weights() const {
    Matrix weights = fixed_data_;
    solve_upper(lower_, weights);
    return weights;
  }

 private:
  const Folds::Fold& fold_;
  Matrix fixed_;         // whitened A
  Matrix lower_;         // L L^T = I + A^T A
  Matrix fixed_data_;    // L^-1 A^T y
  Matrix free_;          // whitened B
  Matrix coupling_;      // V = L^-1 A^T B
  Matrix reduced_;       // B^T B - V^T V, lower triangle
  Vector reduced_data_;  // B^T y - V^T L^-1 A^T y
};

// A curve can dip again while lambda is still admitting the smooth terms of the motion. Once it
// admits hundreds of columns, those are noise, and a curve that has risen only rises further. The
// rest of the grid, which costs the most, is then not needed: one fold far above its minimum caps
// the choice, and so does a mean curve that has turned up or, later still, has stopped falling.
bool past_the_minimum(View scatter, Index rank) {
  // Ranks. The smooth terms of the motion take one or two hundred columns, so before the first of
  // these no sign counts, and the weaker a sign, the later it is believed.
  constexpr Index kRankForOneFold = 200, kRankForRise = 300, kRankForPlateau = 450;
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

Index search_rank(Factor& factor, double lambda, const Regressors& regressors,
                  double noise_variance, Workers& workers) {
  constexpr double kTolerance = 1e-3;
  // What is left after few columns lies in a few directions and matters more. There the trace falls
  // tenfold every dozen columns, so the spare ones tighten the tolerance just where that is needed.
  constexpr Index kSpare = 40;
  const double budget = kTolerance * noise_variance * regressors.rows();
  return lambda > 0 ? factor.grow(regressors, budget / lambda, workers, kSpare) : 0;
}

Folds::Folds(const Problem& problem, const Rows& rows, const Flags& flags, const Kernel& kernel)
    : unmasked_(unmasked_positions(rows, flags)),
      flux_(take(take(problem.data, rows), unmasked_)),
      variance_(take(take(problem.variance, rows), unmasked_)),
      noise_(take(take(problem.time, rows), unmasked_), variance_, kernel),
      to_ppm_(1e6 / problem.level / std::sqrt(kCdppWindow * problem.bin)),
      noise_variance_(problem.noise_variance) {
  flux_.array() -= median(flux_);
  const Index n = flux_.size();
  for (Index f = 0; f < kFolds; ++f) {
    const Index begin = n * f / kFolds, end = n * (f + 1) / kFolds;
    const Rows kept = rows_where(n, [&](Index i) { return i < begin || i >= end; });
    Rows training, cadences;
    for (const Index i : kept) {
      training.push_back(unmasked_[i]);
      cadences.push_back(rows[unmasked_[i]]);
    }
    Matern noise = problem.noise(cadences, kernel);
    Vector data = noise.whiten(flux_, kept);
    folds_.push_back({begin, end - begin, std::move(training), std::move(noise), std::move(data)});
  }
}

Matrix Folds::scatter(const Matrix& models) const {
  Matrix residual = -take_rows(models, unmasked_);
  residual.colwise() += flux_;
  residual.rowwise() -= residual.colwise().mean().eval();
  // The data minus the GP's prediction of them is diag(variance) K^-1 y.
  const Matrix rough = variance_.asDiagonal() * noise_.solve(residual);
  Matrix out(models.cols() / kFolds, kFolds);
  for (Index j = 0; j < models.cols(); ++j) {
    const Fold& fold = folds_[j % kFolds];
    out(j / kFolds, j % kFolds) =
        to_ppm_ * robust_sigma(rough.col(j).segment(fold.begin, fold.size));
  }
  return out;
}

double largest_lambda(const Factor& unit, double noise_variance) {
  const double variance = unit.typical_variance();
  return variance > 0 ? kRoundingLimit * noise_variance / (kEpsilon * variance) : 0;
}

double validate(const Folds& folds, View columns, Workers& workers) {
  const InStage stage(kSweep);
  Matrix weights(columns.cols(), kFolds);
  workers.for_each(
      kFolds, [&](Index f) { weights.col(f) = FoldEquations(folds[f], columns).fixed_weights(); });
  return folds.scatter(product(columns, weights)).mean();
}

Matrix sweep(const Folds& folds, View fixed, const Regressors& regressors, Factor& factor,
             const Vector& grid, Workers& workers) {
  const InStage stage(kSweep);
  const Index admitted = (grid.array() <= largest_lambda(factor, folds.noise_variance())).count();
  std::array<std::unique_ptr<FoldEquations>, kFolds> equations;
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
    workers.for_each(kFolds, [&](Index f) {
      if (!equations[f]) equations[f] = std::make_unique<FoldEquations>(folds[f], fixed);
      equations[f]->extend(free);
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
