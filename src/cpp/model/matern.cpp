#include "model/matern.hpp"

#include <array>
#include <cmath>

namespace everest::detail {
namespace {

// The recursions are serial in time, so columns go through them side by side.
constexpr Index kLanes = 8;
using Lanes = Eigen::Array<double, kLanes, 1>;

// What does not depend on the filter's state, for a few steps at once so that it runs in vectors.
struct Transitions {
  static constexpr Index kCount = 32;
  using Values = Eigen::Array<double, kCount, 1>;

  // For the steps that end at time[first] and the cadences after it.
  Transitions(const Vector& time, Index first, const Kernel& kernel) {
    const Index skip = first == 0, count = std::min(kCount, time.size() - first) - skip;
    x.setZero().segment(skip, count) =
        time.segment(first + skip, count) - time.segment(first + skip - 1, count);
    x = (std::sqrt(3.0) / kernel.timescale * x).min(700.0);  // beyond 700, exp(-x) underflows
    decay = (-x).exp();
    // 1 - exp(-u) (1 + u + u^2 / 2) is the value's new variance. For a short step that difference
    // cancels, so its series is summed, which is exact to rounding there.
    const Values u = 2 * x;
    const Values series = 1. / 120 + u * (1. / 720 + u * (1. / 5040 + u * (1. / 40320)));
    Values fresh = decay.square() * u.cube() * (1. / 6 + u * (1. / 24 + u * series));
    if (x.maxCoeff() >= 0.01)
      fresh = (x < 0.01).select(fresh, Values(1 - decay.square() * (1 + u + u * x)));
    const double power = kernel.amplitude * kernel.amplitude;
    q00 = power * fresh;
    q01 = 2 * power * (decay * x).square();
    q11 = q00 + 4 * power * x * decay.square();
  }

  Values x, decay;       // as in Matern::Step
  Values q00, q01, q11;  // the covariance that the step adds to the state
};

// The covariance half of the Kalman filter, which does not depend on the data. Calls
// visit(cadence, step) in order, with the step's weight left as 1 / variance.
template <class Visit>
void filter(const Vector& time, const Vector& variance, double white_variance, const Kernel& kernel,
            Visit visit) {
  double p00 = kernel.amplitude * kernel.amplitude, p01 = 0, p11 = p00;
  for (Index first = 0; first < time.size(); first += Transitions::kCount) {
    const Transitions next(time, first, kernel);
    for (Index i = 0; i < std::min(Transitions::kCount, time.size() - first); ++i) {
      // The transition, applied from the left and from the right.
      const double x = next.x[i], shrink = next.decay[i] * next.decay[i];
      const double upper = x * (p00 + p01), lower = x * (p01 + p11), both = x * (upper + lower);
      const double n00 = shrink * (p00 + 2 * upper + both) + next.q00[i];
      const double n01 = shrink * (p01 + lower - upper - both) + next.q01[i];
      const double n11 = shrink * (p11 - 2 * lower + both) + next.q11[i];
      const double noise = variance[first + i] + white_variance, precision = 1 / (n00 + noise);
      p00 = n00 * noise * precision;
      p01 = n01 * noise * precision;
      p11 = n11 - n01 * n01 * precision;
      visit(first + i, Matern::Step{x, next.decay[i], n00 * precision, n01 * precision, precision});
    }
  }
}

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
  steps_.reserve(time.size());
  filter(time, variance, 0, kernel, [&](Index, Step step) {
    step.weight = std::sqrt(step.weight);
    steps_.push_back(step);
  });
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
      step.propagate(value, slope);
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
  double value = 0, slope = 0, sum = 0;
  double precisions = 1;  // a running product, since a logarithm per cadence would dominate
  filter(time, variance, kernel.white * kernel.white, kernel,
         [&](Index i, const Matern::Step& step) {
           step.propagate(value, slope);
           const double innovation = y[i] - value;
           value += step.gain * innovation;
           slope += step.slope_gain * innovation;
           sum += innovation * innovation * step.weight;
           precisions *= step.weight;
           if (precisions < 1e-100 || precisions > 1e100) {
             sum -= std::log(precisions);
             precisions = 1;
           }
         });
  return -(sum - std::log(precisions) + kLogTwoPi * y.size()) / 2;
}

}  // namespace everest::detail
