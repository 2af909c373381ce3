// The paper's model m = S (S + K)^-1 y for S = F F^T, solved in the space of F's columns:
// m = F w, with (I + F^T K^-1 F) w = F^T K^-1 y.
#pragma once

#include "matern.hpp"

namespace everest::detail {

class Regression {
 public:
  // `columns` (n, rank) must outlive this. `training` picks the rows that `noise` describes.
  Regression(View columns, Rows training, Matern noise);

  // For data (n, m), of which only the training rows are read:
  Matrix model(View data) const;  // (n, m)
  // (S + K)^-1 data, from the data minus their model; (training rows, m).
  Matrix precision_times(View residual) const {
    return noise_.solve(take_rows(residual, training_));
  }

 private:
  View columns_;
  Rows training_;
  Matern noise_;
  Matrix whitened_;  // (training rows, rank)
  Matrix lower_;     // (rank, rank) Cholesky factor of the normal matrix
};

}  // namespace everest::detail
