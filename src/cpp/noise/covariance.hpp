// The covariance C = F F^T + K of one stretch, where the columns F have weights of variance 1.
//
// By Woodbury's identity C^-1 = K^-1 - U U^T, with U = K^-1 F L^-T and L L^T = I + F^T K^-1 F.
// A template that covers m cadences then costs m rows of U, and m steps of the Kalman filter.
// Most are brief, and for those the band of C^-1 about its diagonal is kept.
#pragma once

#include "noise/process.hpp"

namespace everest::detail {

// Draws of a fit's error. Their squares add up to its variance, which the residuals then lack.
constexpr Index kErrorDraws = 7;

// The posterior of the columns' weights.
struct Posterior {
  Posterior(const Process& process, View columns, const Vector& data);

  Matrix weights;   // (rank, 1 + kErrorDraws) their mean, and then the draws of their error
  Vector variance;  // (rank)
};

class Covariance {
 public:
  Covariance(Process process, View columns);  // K, and F (n, rank)
  // From the parts of an earlier one.
  Covariance(Process process, Matrix projector, double log_determinant)
      : process_(std::move(process)),
        projector_(std::move(projector)),
        log_determinant_(log_determinant) {
    make_band();
  }

  Matrix solve(View y) const;                // (n, m) C^-1 y
  Matrix precision(const Rows& rows) const;  // (rows, rows) that block of C^-1
  // s^T C^-1 s, for the s that has these values from row `first` on and is 0 elsewhere.
  double quadratic(Index first, Eigen::Ref<const Vector> values) const;
  double log_determinant() const { return log_determinant_; }
  const Matrix& projector() const { return projector_; }  // (rank, n) U^T

 private:
  void make_band();

  Process process_;
  Matrix projector_;
  Process::Band band_;  // of C^-1, with half of its diagonal
  double log_determinant_;
};

}  // namespace everest::detail
