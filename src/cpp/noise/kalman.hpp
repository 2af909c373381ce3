// The Kalman filter of a Matern-3/2 process plus an Ornstein-Uhlenbeck process.
//
// T is a number, or an array of them for several kernels or series side by side.
#pragma once

#include <algorithm>
#include <cmath>

#include "numerics/linalg.hpp"

namespace everest::detail {

// The covariance is  amplitude^2 (1 + x) exp(-x) + red^2 exp(-|dt| / red_timescale)  with
// x = sqrt(3) |dt| / timescale. The first term is the star's variability. The second is correlated
// noise: granulation, and what the regressors leave of the motion.
template <class T>
struct KernelOf {
  T white;                 // multiplies the errors
  T amplitude, timescale;  // a fraction of the flux; days
  T red, red_timescale;    // likewise
};
using NoiseKernel = KernelOf<double>;

template <class T>
struct State {
  T value, slope, red;  // the slope is by x
};

// Days. Where the flux may jump, as after a gap, the process is given a step as long as this.
constexpr double kForgotten = 1e3;

// From one cadence to the next.
template <class T>
struct Transition {
  Transition(const T& scaled, const T& slow, const T& fast) : x(scaled), decay(slow), fade(fast) {}
  Transition(const KernelOf<T>& kernel, double days) {
    using std::exp;
    const double step = std::min(days, kForgotten);
    x = std::sqrt(3.0) * step / kernel.timescale;
    const double memory = days < kForgotten;
    decay = memory * exp(-memory * x);
    fade = memory * exp(-memory * step / kernel.red_timescale);
  }

  template <class U>
  EIGEN_ALWAYS_INLINE void apply(U& value,
                                 U& slope) const {  // by exp(-x) [[1 + x, x], [-x, 1 - x]]
    const U change = (decay * x) * (value + slope);
    value = decay * value + change;
    slope = decay * slope - change;
  }
  template <class U>
  EIGEN_ALWAYS_INLINE void apply_transposed(U& value, U& slope) const {
    const U change = (decay * x) * (value - slope);
    value = decay * value + change;
    slope = decay * slope + change;
  }
  template <class U>
  EIGEN_ALWAYS_INLINE void apply(State<U>& state) const {
    apply(state.value, state.slope);
    state.red *= fade;
  }

  T x, decay, fade;
};

// The half of the filter that does not depend on the data. It holds how much of the state's prior
// covariance the earlier cadences have explained, which needs no process noise.
template <class T>
class Gains {
 public:
  explicit Gains(const KernelOf<T>& kernel)
      : slow_(kernel.amplitude * kernel.amplitude), red_(kernel.red * kernel.red) {
    vv_ = vs_ = vr_ = ss_ = sr_ = rr_ = 0 * slow_;
  }

  // Moves on to a cadence with white `variance`. Returns 1 / the variance of its innovation.
  EIGEN_ALWAYS_INLINE T next(const Transition<T>& move, const T& variance, State<T>& gain) {
    T sv = vs_;
    move.apply(vv_, sv), move.apply(vs_, ss_);
    move.apply(vv_, vs_), move.apply(sv, ss_);
    move.apply(vr_, sr_);
    vr_ *= move.fade, sr_ *= move.fade, rr_ *= move.fade * move.fade;
    const T value = slow_ - vv_ - vr_, slope = -vs_ - sr_, red = red_ - vr_ - rr_;
    const T precision = 1 / (value + red + variance);
    gain = {value * precision, slope * precision, red * precision};
    vv_ += value * gain.value, vs_ += value * gain.slope, vr_ += value * gain.red;
    ss_ += slope * gain.slope, sr_ += slope * gain.red, rr_ += red * gain.red;
    return precision;
  }

 private:
  T slow_, red_;                   // prior variances
  T vv_, vs_, vr_, ss_, sr_, rr_;  // by value, slope and red
};

// Takes in one cadence's `data`, and returns its innovation.
template <class T, class U, class V>
EIGEN_ALWAYS_INLINE U observe(State<U>& state, const Transition<T>& move, const State<T>& gain,
                              const V& data) {
  move.apply(state);
  const U innovation = data - state.value - state.red;
  state.value += gain.value * innovation;
  state.slope += gain.slope * innovation;
  state.red += gain.red * innovation;
  return innovation;
}

}  // namespace everest::detail
