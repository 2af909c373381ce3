// Fourier transforms of light curves, whose cadences lie on a regular grid but for their gaps.
#pragma once

#include <cmath>
#include <complex>
#include <unsupported/Eigen/FFT>

#include "numerics/linalg.hpp"

namespace everest::detail {

class Spectrum {
 public:
  using Waves = std::vector<std::complex<double>>;  // from frequency 0 to Nyquist's

  explicit Spectrum(const Vector& time);  // (n) days, ascending

  Waves analyse(const Vector& y, const Rows& rows);  // of y (n), taken as 0 outside `rows`
  Vector synthesise(const Waves& waves);             // (n)

  static Vector power(const Waves& waves);
  // The median power around each frequency: within a cycle a day, and less on the red slope.
  Vector floor(const Vector& power) const;

  // `power` over the mean that this floor gives for noise.
  Vector over_mean(const Vector& power) const {
    return std::log(2.0) * power.array() / (floor(power).array() + 1e-300);
  }

  Index size() const { return length(grid_) / 2 + 1; }
  double spacing() const { return spacing_; }       // of the frequencies, per day
  Index resolution() const { return resolution_; }  // frequencies in one cycle over the data

 private:
  Rows slots_;                // (n) on the grid
  std::vector<double> grid_;  // at least twice as long as the data
  double spacing_;
  Index resolution_;
  Eigen::FFT<double> fft_;
};

// The few frequencies, from `lowest` to `highest`, whose harmonics stand out most, as those of a
// train of dips do. `power` is over its local mean, at frequencies `spacing` apart. All are per
// day.
std::vector<double> comb_peaks(const Vector& power, double spacing, double lowest, double highest);

}  // namespace everest::detail
