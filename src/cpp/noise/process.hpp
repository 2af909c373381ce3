// The covariance K of the star's smooth changes, correlated noise and white noise: exact algebra in
// O(n). The filter's scaled innovations are W y, for a lower triangular W with W^T W = K^-1.
#pragma once

#include <array>

#include "noise/kalman.hpp"

namespace everest::detail {

// The variance of a cadence that is left out. No flux reaches its root.
constexpr double kIgnored = 1e10;

// (n) The days from each of `time` (n) to the one before; kForgotten at the start and after a gap.
Vector steps_between(const Vector& time);

// A dip is a box. A flare rises at once, and fades by `decay` from each row to the next.
struct Filter {
  Index width;
  double decay = 1;
};

class Process {
 public:
  // Column j of a symmetric matrix, from kBand - 1 rows above the diagonal down to it.
  static constexpr int kBand = 32;
  using Band = Eigen::Matrix<double, kBand, Eigen::Dynamic>;

  // `steps` (n) are as above, and `variance` (n) is all of the white noise.
  Process(const Vector& steps, const Vector& variance, const NoiseKernel& kernel);

  Index size() const { return length(steps_); }
  double log_determinant() const;
  Matrix whiten(View y) const;                                         // (n, m) W y
  Matrix whiten_transposed(View z) const;                              // W^T z
  Matrix solve(View y) const { return whiten_transposed(whiten(y)); }  // K^-1 y
  // (n) The posterior mean of the Matern term, also at the cadences that are left out.
  Vector smooth_part(const Vector& y) const;

  Band band() const;  // of K^-1
  // s^T K^-1 s, for the s that has these values from row `first` on and is 0 elsewhere.
  double quadratic(Index first, Eigen::Ref<const Vector> values) const;
  // (at least n, filters) The same for each filter from each row on; 0 if it would pass the end.
  // Filters of one decay share their work, and must come by ascending width.
  Eigen::ArrayXXd sliding_quadratics(const std::vector<Filter>& filters) const;

 private:
  struct Step {
    Transition<double> move;
    State<double> gain;
    double weight;  // 1 / standard deviation of the innovation
  };
  template <class U>
  static U tail_sum(const State<U>& state, const std::array<U, 6>& form);
  static State<double> tail_times(const State<double>& state, const std::array<double, 6>& form);

  std::vector<Step> steps_;
  Vector variance_;
  double red_variance_;
  // (n) What the innovations after each row add for data of 0, as a quadratic form in the state.
  std::vector<std::array<double, 6>> tails_;
};

}  // namespace everest::detail
