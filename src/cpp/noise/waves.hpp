// Rotation and pulsation, as sines whose amplitudes and phases change slowly.
//
// A Matern process that can follow a fast rotator can also follow a transit. With the rotation's
// few frequencies fitted apart, it need not.
#pragma once

#include "noise/residuals.hpp"
#include "numerics/spectrum.hpp"

namespace everest::detail {

struct Wave {
  double frequency;      // per day
  Index intervals = 0;   // of the cubic spline that its amplitudes follow; 0: a straight line
  double size = 0;       // the prior of their coefficients, as a fraction of the flux
  double amplitude = 0;  // as fitted

  Index columns() const { return 2 * (intervals ? intervals + 3 : 2); }
  Matrix terms(const Vector& time) const;  // (n, columns) those of the cosine, then of the sine
};
using Waves = std::vector<Wave>;

Matrix wave_terms(const Waves& waves, const Vector& time);  // side by side, each times its size

// Takes in the posterior of those terms, and drops the waves that it does not show.
void update_waves(Waves& waves, const Posterior& posterior, const Vector& time);

// The spectrum of the whitened residuals, which is flat but for what the model lacks.
class Periodogram {
 public:
  Periodogram(Spectrum& spectrum, const Vector& whitened, const Vector& time);

  double strongest() const {
    return peak(power_);
  }  // the frequency that stands out most; 0 if none does
  double loudest() const { return peak(whitened_); }  // the same, by its power alone
  // Those whose harmonics stand out most, as a train of dips has them.
  std::vector<double> fundamentals() const;
  // The wave with more knots, if there is power beside it that they could follow.
  Wave widened(Wave wave) const;

 private:
  double peak(const Vector& power) const;

  Vector power_;     // over its mean at the frequencies around
  Vector whitened_;  // over its mean at all frequencies
  double spacing_, span_;
};

// Fits `wave` to `values` (n) and takes it out of them. Returns its snr.
double remove_wave(Wave& wave, const Vector& time, const Process& process,
                   Eigen::Ref<Vector> values);

// `wave` and its overtones, as far as exposures of so many days show them.
Waves harmonics(const Wave& wave, double exposure, Index most_columns);

// The harmonics of a pulsator that rises fast and fades slowly, as RR Lyrae stars and Cepheids do,
// or none. Found one by one, they would leave its sharp minimum to pass for an eclipse. `values`
// (n) are the log of its flux.
Waves pulsation(const Vector& time, const Vector& values, double exposure, Index most_columns);

}  // namespace everest::detail
