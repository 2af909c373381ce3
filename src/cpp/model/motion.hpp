// The spacecraft's motion in a few dozen terms, which the star's own signal cannot reach.
#pragma once

#include "model/problem.hpp"
#include "numerics/spline.hpp"

namespace everest::detail {

// Days between the knots of splines. The fine one follows the star but not the 6-hour roll; the
// coarse one holds what anchoring gives back, all of a 10-day wave and nothing of the roll.
constexpr double kFineKnots = 0.5, kCoarseKnots = 3;

// The principal components of the neighbours' pixels. Without neighbours: those components of
// the star's own pixels that change its flux too little to be its signal, or else the mission's
// positions. It does not depend on the outliers or the transits, so compute() finds the same.
class Motion {
 public:
  explicit Motion(const Problem& problem);

  // (n, terms) The components, and up to `powers` of the first, the roll, times splines with knots
  // `days` apart: the star drifts over the pixels, so the roll's effect changes. With `across`, the
  // second component is multiplied by them too. For 0 days the effect is constant. A drift gets
  // the components alone, since with it such products could take any shape in time.
  Matrix terms(int powers, double days, bool across) const;
  // (n, few) A constant, then what an image changes by as the star moves a pixel; of order 1.
  Matrix shifts() const;
  // Whether the pointing mostly drifts, as Kepler's and TESS's do. K2's roll is mostly fast.
  bool drifts() const { return drifts_; }

 private:
  Vector time_;
  Index usable_;
  Matrix components_;  // (n, k) about their medians, with a robust scatter of 1
  bool drifts_;
};

// Least squares on the terms, judged by what is faster than a spline.
class MotionFit {
 public:
  // `terms` (n, k) and the spline must outlive this.
  MotionFit(View terms, const Spline& baseline);

  // (n, m) The motion's part of y (n, m). Terms that explain no more than noise are left out.
  Matrix model(View y) const;
  // (n) How unusual each row's pointing is, from 0 up; about k / n on average.
  Vector leverage() const;

 private:
  View terms_;
  const Spline& baseline_;
  Matrix lower_;     // (k, k) Cholesky factor of the normal matrix
  Matrix whitened_;  // (n, k) orthonormal over the fitted rows
};

// A^T A + a ridge at the level of rounding, since terms may repeat each other. Lower triangle.
Matrix normal_matrix(View a);

// Those of `rows` at which `residual` (n) is within five times its robust scatter.
Rows inlier_rows(const Vector& residual, const Rows& rows);

}  // namespace everest::detail
