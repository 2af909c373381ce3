#include "matern.hpp"

#include <array>
#include <cmath>

namespace everest::detail {
namespace {

// The recursions are serial in time, so columns go through them side by side.
constexpr Index kLanes = 8;
using Lanes = Eigen::Array<double, kLanes, 1>;

// Carries a state (value, slope) forward by the transition exp(-x) [[1 + x, x], [-x, 1 - x]].
template <class T>
void propagate(double x, double decay, T& value, T& slope) {
  const T change = (decay * x) * (value + slope);
  value = decay * value + change;
  slope = decay * slope - change;
}

// The covariance half of the Kalman filter, which does not depend on the data.
class Covariance {
 public:
  explicit Covariance(const Kernel& kernel)
      : power_(kernel.amplitude * kernel.amplitude),
        rate_(std::sqrt(3.0) / kernel.timescale),
        p00_(power_),
        p11_(power_) {}

  // Moves on by dt and observes the value. The step's weight is left as 1 / variance.
  Matern::Step observe(double dt, double variance) {
    const double x = std::min(rate_ * dt, 700.0), u = 2 * x;  // beyond 700, exp(-x) underflows
    double decay, fresh;  // fresh = 1 - exp(-u) (1 + u + u^2 / 2), the value's new variance
    if (x < 0.01) {       // that difference cancels: sum its series, exact to rounding here
      decay = 1 - x * (1 - x * (1. / 2 - x * (1. / 6 - x * (1. / 24 - x * (1. / 120 - x / 720)))));
      const double series = 1. / 120 + u * (1. / 720 + u * (1. / 5040 + u * (1. / 40320)));
      fresh = decay * decay * u * u * u * (1. / 6 + u * (1. / 24 + u * series));
    } else {
      decay = std::exp(-x);
      fresh = 1 - decay * decay * (1 + u + u * x);
    }
    const double a = decay * (1 + x), b = decay * x, d = decay * (1 - x);
    const double q00 = power_ * fresh, q01 = power_ * 2 * b * b;
    const double q11 = q00 + power_ * 4 * b * decay;
    const double n00 = a * a * p00_ + 2 * a * b * p01_ + (b * b * p11_ + q00);
    const double n01 = -a * b * p00_ + (a * d - b * b) * p01_ + (b * d * p11_ + q01);
    const double n11 = b * b * p00_ - 2 * b * d * p01_ + (d * d * p11_ + q11);
    const double precision = 1 / (n00 + variance);
    p00_ = n00 * variance * precision;
    p01_ = n01 * variance * precision;
    p11_ = n11 - n01 * n01 * precision;
    return {x, decay, n00 * precision, n01 * precision, precision};
  }

 private:
  double power_, rate_, p00_, p01_ = 0, p11_;
};

// The columns of a group of lanes. A short last group repeats its last column.
template <class Columns>
auto lane_pointers(Columns& a, Index first) {
  std::array<decltype(a.data()), kLanes> pointers;
  for (Index j = 0; j < kLanes; ++j)
    pointers[j] = a.data() + std::min(first + j, a.cols() - 1) * a.outerStride();
  return pointers;
}

}  // namespace

Matern::Matern(const Vector& time, const Vector& variance, const Kernel& kernel) {
  Covariance covariance(kernel);
  steps_.reserve(time.size());
  for (Index i = 0; i < time.size(); ++i) {
    steps_.push_back(covariance.observe(i ? time[i] - time[i - 1] : 0, variance[i]));
    steps_.back().weight = std::sqrt(steps_.back().weight);
  }
}

double Matern::log_determinant() const {
  double sum = 0;
  for (const Step& step : steps_) sum -= 2 * std::log(step.weight);
  return sum;
}

void Matern::whiten(View a, const Rows& rows, MutableView out) const {
  for (Index first = 0; first < a.cols(); first += kLanes) {
    const auto from = lane_pointers(a, first);
    const auto to = lane_pointers(out, first);
    Lanes value = Lanes::Zero(), slope = Lanes::Zero(), innovation;
    for (Index i = 0; i < size(); ++i) {
      const Step& step = steps_[i];
      propagate(step.x, step.decay, value, slope);
      for (Index j = 0; j < kLanes; ++j) innovation[j] = from[j][rows[i]];
      innovation -= value;
      value += step.gain * innovation;
      slope += step.slope_gain * innovation;
      innovation *= step.weight;
      for (Index j = 0; j < kLanes; ++j) to[j][i] = innovation[j];
    }
  }
}

Matrix Matern::whiten(View a, const Rows& rows) const {
  Matrix out(size(), a.cols());
  whiten(a, rows, out);
  return out;
}

Matrix Matern::whiten(View a) const {
  return whiten(a, rows_where(size(), [](Index) { return true; }));
}

Matrix Matern::whiten_transposed(View z) const {
  Matrix out(size(), z.cols());
  for (Index first = 0; first < z.cols(); first += kLanes) {
    const auto from = lane_pointers(z, first);
    const auto to = lane_pointers(out, first);
    Lanes value = Lanes::Zero(), slope = Lanes::Zero(), result;
    for (Index i = size() - 1; i >= 0; --i) {  // each line of whiten(), transposed, in reverse
      const Step& step = steps_[i];
      for (Index j = 0; j < kLanes; ++j) result[j] = from[j][i];
      result = step.weight * result + step.gain * value + step.slope_gain * slope;
      for (Index j = 0; j < kLanes; ++j) to[j][i] = result[j];
      value -= result;
      const Lanes change = (step.decay * step.x) * (value - slope);
      value = step.decay * value + change;
      slope = step.decay * slope + change;
    }
  }
  return out;
}

double matern_log_likelihood(const Vector& time, const Vector& y, const Vector& variance,
                             const Kernel& kernel) {
  constexpr double kLogTwoPi = 1.8378770664093453;
  Covariance covariance(kernel);
  const double white = kernel.white * kernel.white;
  double value = 0, slope = 0, sum = 0;
  double precisions = 1;  // a running product, since a logarithm per cadence would dominate
  for (Index i = 0; i < y.size(); ++i) {
    const auto step = covariance.observe(i ? time[i] - time[i - 1] : 0, variance[i] + white);
    propagate(step.x, step.decay, value, slope);
    const double innovation = y[i] - value;
    value += step.gain * innovation;
    slope += step.slope_gain * innovation;
    sum += innovation * innovation * step.weight;
    precisions *= step.weight;
    if (precisions < 1e-100 || precisions > 1e100) {
      sum -= std::log(precisions);
      precisions = 1;
    }
  }
  return -(sum - std::log(precisions) + kLogTwoPi * y.size()) / 2;
}

}  // namespace everest::detail
