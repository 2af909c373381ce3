// The paper's model m = S (S + K)^-1 y for S = F F^T, solved in the space of F's columns:
// m = F w, with (I + F^T K^-1 F) w = F^T K^-1 y.
#pragma once

#include "model/matern.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// (rows) The posterior variance of the model `columns` w, for weights with covariance (L L^T)^-1,
// at the rows that are not in `training`; 0 at those that are. It is of the part that is too fast
// for the Savitzky-Golay filter, since clipping sees no slow errors.
Vector extrapolation_variance(View columns, View lower, const Rows& training);

class Regression {
 public:
  // `columns` (n, rank) must outlive this. `training` picks the rows that `noise` describes.
  Regression(View columns, Rows training, Matern noise, Workers& workers);

  // For data (n, m), of which only the training rows are read:
  Matrix model(View data) const { return product(columns_, weights(data)); }  // (n, m)
  Vector doubt() const { return extrapolation_variance(columns_, lower_, training_); }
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
