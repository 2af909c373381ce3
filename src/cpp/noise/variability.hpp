// The star's own changes and its noise, learnt from a light curve with its events left out.
//
// The star multiplies the flux, so the model is of the flux's logarithm. A flux may be zero in an
// eclipse or by noise, so the data are that logarithm's tangent at the model.
#pragma once

#include "noise/periodic_dips.hpp"
#include "noise/waves.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Fluxes are fractions of their median.
struct LightCurve {
  Vector flux, error;  // (n)
  Matrix draws;        // (n, kErrorDraws) of the error of what was divided out
  Vector dips;         // (n) the share of the light that transits of known shape take
  Vector least_error;  // (n) for what those shapes may leave
};

// (n) The logarithm of `flux` (n), to first order about `model` (n), which is a logarithm too.
inline Vector linearised(const Vector& flux, const Vector& model) {
  return model.array() + flux.array() * (-model.array()).exp() - 1;
}

enum class Kept { kNoEvent, kDips, kAll };

class Variability {
 public:
  // `steps` (n) are as from steps_between. `known` (n) are transits, which are never learnt from.
  // With an `orbit` in days they are, and the model starts with that period's harmonics.
  Variability(Vector time, Vector steps, double exposure, const Mask& known, double orbit = 0);

  // Goes on from what an earlier call has learnt.
  void learn(const LightCurve& curve, Workers& workers);
  // For a series that is not a star's flux: no waves and no events, but spikes count less.
  void learn_kernel(LightCurve curve);
  // Takes the kernel, waves and events of a model of the same data in bins, and looks only for
  // waves that those hid. `bins` (n) has each row's.
  void learn_finer(const Variability& binned, const Rows& bins, const LightCurve& curve,
                   Workers& workers);

  const NoiseKernel& kernel() const { return residuals_.kernel; }
  const Waves& waves() const { return waves_; }
  Matrix wave_columns() const { return wave_terms(waves_, residuals_.time); }  // (n, any)
  const Vector& mean() const { return mean_; }  // (n) the log of the star's flux, without events
  Vector variance(Kept kept) const;  // (n) white noise; kIgnored in the events that are not kept
  // (n) The events that have no row in common with `dips` (n).
  Mask events_apart_from(const Vector& dips) const;

 private:
  Mask in_transits() const;  // known, or in periodic dips
  Mask left_out() const { return in_transits() || dips_ || flares_; }
  void start(const LightCurve& curve);
  void fit_waves(const LightCurve& curve);
  void update_mean(const LightCurve& curve);
  void refit(const LightCurve& curve);  // all but the events and the list of waves
  bool update_events();
  bool join_dips();
  bool add_periods(bool dips_too);

  double orbit_;
  Residuals residuals_;
  Waves waves_;
  std::vector<PeriodicDips> trains_;
  Mask known_, dips_, flares_;  // (n)
  Mask lone_;                   // (n) dips of one cadence
  Vector mean_, removed_;       // (n) `removed_` is the part that the residuals lack
  Vector subtracted_;           // (n) the dips of known shape that the residuals lack too
  Vector noisier_;              // (n) over 1 on days of more noise than the errors say
};

}  // namespace everest::detail
