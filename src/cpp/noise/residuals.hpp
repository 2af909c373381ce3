// A light curve less its waves: what the kernel is fitted to, and events and periods are sought in.
#pragma once

#include "noise/covariance.hpp"

namespace everest::detail {

using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;

// How many more rows may be left out. What fills most of a light curve is its variability.
inline Index spare_rows(const Mask& left_out) { return 3 * left_out.size() / 5 - left_out.count(); }

struct Residuals {
  Index size() const { return time.size(); }
  Process process(const Mask& left_out) const {
    return {steps, left_out.select(kIgnored, variance()), kernel};
  }
  Eigen::ArrayXd variance() const { return (kernel.white * errors).array().square(); }

  Vector time;          // (n) days
  Vector steps;         // (n) as from steps_between
  double exposure = 0;  // days
  // (n, 1 + kErrorDraws) Fractions of the flux, and then the draws of the error of all that was
  // removed.
  Matrix values;
  Vector errors;  // (n) before the kernel's white factor
  NoiseKernel kernel{};
};

// The kernel of highest likelihood for the rows that are not left out, near `residuals.kernel`.
NoiseKernel fit_noise_kernel(const Residuals& residuals, const Mask& left_out);

}  // namespace everest::detail
