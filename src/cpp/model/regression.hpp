// The paper's model m = S (S + K)^-1 y for S = F F^T, solved in the space of F's columns:
// m = F w, with (I + F^T K^-1 F) w = F^T K^-1 y.
#pragma once

#include "model/matern.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Draws of the model stand in for its posterior covariance. With the model itself they make
// eight columns, which is one pass of the products and of the Kalman filter.
constexpr Index kDraws = 7;

// (m, kDraws) Seeded draws with covariance (L L^T)^-1. `group` (m), if given, tells apart the
// factors whose columns stand side by side.
Matrix posterior_draws(View lower, std::uint64_t seed, const Rows& group = {});

class Regression {
 public:
  // `columns` (n, rank) must outlive this. `training` picks the rows that `noise` describes.
  Regression(View columns, Rows training, Matern noise, Workers& workers);

  // For data (n, m), of which only the training rows are read:
  Matrix model(View data) const { return product(columns_, weights(data)); }  // (n, m)
  // (n, 1 + kDraws) The model of one column, then draws from its posterior about that model.
  Matrix model_and_draws(const Vector& data, std::uint64_t seed) const;
  // (S + K)^-1 data, from the data minus their model; (training rows, m).
  Matrix precision_times(View residual) const {
    return noise_.solve(take_rows(residual, training_));
  }

 private:
  Matrix weights(View data) const;
  View columns_;
  Rows training_;
  Matern noise_;
  Matrix whitened_;  // (training rows, rank)
  Matrix lower_;     // (rank, rank) Cholesky factor of the normal matrix
};

}  // namespace everest::detail
