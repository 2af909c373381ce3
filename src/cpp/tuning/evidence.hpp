// The marginal likelihood of one segment, as a function of the priors of groups of columns.
#pragma once

#include "model/regression.hpp"

namespace everest::detail {

// They estimate a trace over all cadences, which is far more precise than the variance at any one.
// With the model itself they make eight columns, which is one pass of the Kalman filter.
constexpr Index kDraws = 7;

class Evidence {
 public:
  // columns (n, m) and data (n), of which `training` are the rows that `noise` describes.
  // Column j belongs to group[j].
  Evidence(View columns, const Rows& group, const Vector& data, const Rows& training,
           const Matern& noise);

  // Solves for the weights under these prior variances, one for each group.
  void solve(const Vector& lambda);
  const Vector& weights() const { return weights_; }

  // Newton's step in log lambda towards the maximum, from the last solve. The curvature is the
  // average of the observed and the expected information, which needs no further traces.
  Vector step() const;

  // (m, kDraws) Fixed vectors whose second moments are on average those of the weights' posterior.
  Matrix draws() const;
  View lower() const { return lower_; }  // L, where that posterior's covariance is (L L^T)^-1

 private:
  Vector posterior_variance() const;

  Rows group_;
  Matrix gram_;       // F^T K^-1 F, lower triangle
  Vector projected_;  // F^T K^-1 y
  Vector lambda_;
  Matrix lower_;  // L L^T = gram + 1 / lambda
  Vector weights_;
};

}  // namespace everest::detail
