// Three-fold cross-validation of one segment.
#pragma once

#include "model/factor.hpp"
#include "model/problem.hpp"

namespace everest::detail {

constexpr Index kFolds = 3;

// The columns of lambda times the factor that serve while hyperparameters are chosen. They leave
// out at most a thousandth of the noise variance, on average over the cadences.
Index search_rank(Factor& factor, double lambda, const Regressors& regressors,
                  double noise_variance, Workers& workers);

// A lambda is admitted while the rounding error of its term stays below this fraction of the noise
// variance. Beyond it, rounding shows in the light curve and two correct solvers disagree.
constexpr double kRoundingLimit = 1e-6;

// That limit for the term that `unit` factorises at lambda = 1; 0 if it has no regressors.
double largest_lambda(const Factor& unit, double noise_variance);

// The model is trained on two thirds of the unmasked cadences and judged on the rest.
class Folds {
 public:
  // `rows` of the light curve are those of the regressors; `flags` (n) picks the unmasked ones.
  Folds(const Problem& problem, const Rows& rows, const Flags& flags, const Kernel& kernel);

  struct Fold {
    Index begin, size;  // the held-out third, among the unmasked cadences
    Rows training;      // positions in `rows`
    Matern noise;
    Vector data;  // the whitened training flux
  };
  const Fold& operator[](Index fold) const { return folds_[fold]; }

  // For models (rows, kFolds * m), column kFolds * i + f being trained in fold f: the scatter
  // (m, kFolds) in ppm that each leaves in its held-out third, once the GP's prediction is removed.
  Matrix scatter(const Matrix& models) const;

  double noise_variance() const { return noise_variance_; }

 private:
  Rows unmasked_;  // positions in `rows`
  Vector flux_, variance_;
  Matern noise_;
  double to_ppm_, noise_variance_;
  std::vector<Fold> folds_;
};

// The validation scatter of the covariance columns columns^T, as the mean over the folds.
double validate(const Folds& folds, View columns, Workers& workers);

// The validation scatter (grid, kFolds) of the covariance fixed fixed^T + lambda S, for the
// ascending `grid` of lambda and the S that `factor` is grown to. It is NaN from where the sweep
// stopped: at the rounding limit, or once the model clearly overfits.
Matrix sweep(const Folds& folds, View fixed, const Regressors& regressors, Factor& factor,
             const Vector& grid, Workers& workers);

// The paper's rule: the largest lambda within 5 % of the minimum in every fold, but none larger
// than the largest of the folds' minima. Returns its place in the grid.
Index choose_lambda(const Matrix& scatter);

// Lowers `scatter`, the mean over the folds, by Powell's method over all orders of `priors`.
void refine_priors(const Folds& folds, const Regressors& regressors, int orders, std::uint64_t seed,
                   Workers& workers, Priors& priors, double& scatter);

}  // namespace everest::detail
