// Three-fold cross-validation of one segment.
#pragma once

#include "model/factor.hpp"
#include "tuning/folds.hpp"

namespace everest::detail {

// The columns of lambda times the factor that serve while hyperparameters are chosen. They leave
// out at most a hundredth of the noise variance, on average over the cadences.
Index search_rank(Factor& factor, double lambda, const Regressors& regressors,
                  double noise_variance, Workers& workers);

// The factor for that, if its priors are not to be scaled up.
Factor search_factor(const Regressors& regressors, const Priors& priors, double noise_variance);

// A lambda is admitted while the rounding error of its term stays below this fraction of the noise
// variance. Beyond it, rounding shows in the light curve and two correct solvers disagree.
constexpr double kRoundingLimit = 1e-6;

// That limit for the term that `unit` factorises at lambda = 1; 0 if it has no regressors.
double largest_lambda(const Factor& unit, double noise_variance);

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
void refine_priors(const Folds& folds, const Regressors& regressors, int orders, Workers& workers,
                   Priors& priors, double& scatter);

}  // namespace everest::detail
