// The Matern-3/2 Gaussian process as a two-state linear system: exact algebra in O(N).
//
// With K = amplitude^2 (1 + x) exp(-x) + diag(variance), the Kalman filter's scaled innovations
// are W y for a lower triangular W with W^T W = K^-1.
#pragma once

#include "everest/everest.hpp"
#include "numerics/linalg.hpp"

namespace everest::detail {

class Matern {
 public:
  // time (n) in days, never decreasing; variance (n) > 0. The kernel's white term is not added.
  Matern(const Vector& time, const Vector& variance, const Kernel& kernel);

  Index size() const { return length(steps_); }
  double log_determinant() const;

  // out (n, m) = W a[rows], where rows (n) picks this process's cadences from a.
  void whiten(View a, const Rows& rows, MutableView out) const;
  Matrix whiten(View a, const Rows& rows) const;
  Matrix whiten(View a) const;
  Matrix whiten_transposed(View z) const;                              // W^T z
  Matrix solve(View y) const { return whiten_transposed(whiten(y)); }  // K^-1 y

  // The state is (f, df/dx).
  struct Step {
    double x, decay;  // from the cadence before: sqrt(3) dt / timescale, and exp(-x)
    double gain, slope_gain;
    double weight;  // 1 / standard deviation of the innovation

    // Carries a state forward by the transition exp(-x) [[1 + x, x], [-x, 1 - x]].
    template <class T>
    void propagate(T& value, T& slope) const {
      const T change = (decay * x) * (value + slope);
      value = decay * value + change;
      slope = decay * slope - change;
    }
  };
  const Step& step(Index row) const { return steps_[row]; }

 private:
  std::vector<Step> steps_;
};

// Log likelihood of y under K + white^2, in one pass that stores nothing.
double matern_log_likelihood(const Vector& time, const Vector& y, const Vector& variance,
                             const Kernel& kernel);

}  // namespace everest::detail
