// pPLD: Powell's method on the validation scatter, over the priors of all orders at once.
#include <algorithm>
#include <cmath>

#include "numerics/optimize.hpp"
#include "tuning/fold_products.hpp"
#include "tuning/validation.hpp"

namespace everest::detail {

void refine_priors(const Folds& folds, const Regressors& regressors, int orders, Workers& workers,
                   Priors& priors, double& scatter) {
  constexpr int kStarts = 3;
  constexpr double kReach = 2;  // decades above the grid's solution that are searched

  // Each order's factor, to the rank that its largest lambda needs, side by side.
  std::vector<Factor> factors;
  const auto rank = [&](int order, double decades) {
    return search_rank(factors[order], std::pow(10, decades), regressors, folds.noise_variance(),
                       workers);
  };
  Vector centre(orders), ceiling(orders);  // log10 of lambda
  Rows first{0};
  for (int n = 0; n < orders; ++n) {
    Factor& factor = factors.emplace_back(regressors, Priors::unit(n));
    const double largest = largest_lambda(factor, folds.noise_variance());
    if (largest == 0) return;
    // An order that the grid left out starts where its variance equals the noise's.
    const double weakest = largest * kEpsilon / kRoundingLimit;
    centre[n] = std::log10(std::max(priors.own[n], weakest));
    ceiling[n] = std::min(centre[n] + kReach, std::log10(largest));
    first.push_back(first.back() + rank(n, ceiling[n]));
  }
  Matrix columns(regressors.rows(), first.back());
  for (int n = 0; n < orders; ++n)
    columns.middleCols(first[n], first[n + 1] - first[n]) =
        factors[n].columns(first[n + 1] - first[n]);

  // (columns, 1 + columns) Their products with the flux, and then with each other.
  const auto products = FoldProducts(folds).append(columns, workers);

  const Objective mean_scatter = [&](const Vector& x) {
    if ((x.array() > ceiling.array()).any()) return kInfinity;
    Rows used;
    std::vector<double> ridge;
    for (int n = 0; n < orders; ++n) {
      const double lambda = std::pow(10, x[n]);
      const Index count = rank(n, x[n]);
      for (Index j = 0; j < count; ++j) used.push_back(first[n] + j), ridge.push_back(1 / lambda);
    }
    Matrix weights = Matrix::Zero(columns.cols(), kFolds);
    workers.for_each(kFolds, [&](Index f) {
      Matrix normal = Matrix::Zero(length(used), length(used));
      Matrix solution = take_rows(products[f].col(0), used);
      for (Index j = 0; j < normal.cols(); ++j) {
        for (Index i = j; i < normal.rows(); ++i) normal(i, j) = products[f](used[i], 1 + used[j]);
        normal(j, j) += ridge[j];
      }
      if (!cholesky(normal)) solution.setConstant(kNaN);
      solve_cholesky(normal, solution);
      for (Index j = 0; j < length(used); ++j) weights(used[j], f) = solution(j, 0);
    });
    return folds.scatter(product(columns, weights)).mean();
  };

  for (const Vector& start : scattered_starts(centre, 1, kStarts)) {
    const Minimum found = powell(mean_scatter, start.cwiseMin(ceiling), 1, 0.25, 3);
    if (found.value >= scatter) continue;
    scatter = found.value;
    for (int n = 0; n < orders; ++n) priors.set(n, std::pow(10, found.point[n]));
  }
}

}  // namespace everest::detail
