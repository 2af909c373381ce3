// The inverse of one stretch's covariance C = F F^T + K, for any number of short templates.
//
// By Woodbury's identity C^-1 = K^-1 - U U^T, with U = K^-1 F L^-T and L L^T = I + F^T K^-1 F.
// A template that covers m cadences then costs m rows of U, and m steps of the Kalman filter.
#pragma once

#include <array>

#include "model/matern.hpp"

namespace everest::detail {

class Metric {
 public:
  Metric(Matern noise, View columns);  // K, and F (n, rank)

  Matrix solve(View y) const;    // (n, m) C^-1 y
  Matrix weights(View y) const;  // (rank, m) F^T C^-1 y, the weights of the columns
  // s^T C^-1 s, for the s that has these values from row `first` on and is 0 elsewhere.
  double power(Index first, Eigen::Ref<const Vector> values) const;

 private:
  Matern noise_;
  Matrix lower_;      // L
  Matrix projector_;  // (rank, n) U^T
  // (n) What the innovations after each row add for data of 0, as a quadratic form in the state.
  std::vector<std::array<double, 3>> tails_;
};

}  // namespace everest::detail
