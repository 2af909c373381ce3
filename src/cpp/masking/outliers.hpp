// Finding the cadences that the fit must not see. All arrays are (n), without masked cadences.
#pragma once

#include "model/problem.hpp"

namespace everest::detail {

constexpr int kMostClippingPasses = 10;  // the paper's

// kOutlier where the raw flux is over 10 sigma from its running median: a safe first mask.
Flags gross_outliers(const Vector& flux, double sigma);

// One pass of clipping the de-trended flux: kOutlier beyond 5 sigma of its Savitzky-Golay trend,
// and in short cadence (bin > 1) kTransit in dips that are too smooth for that to catch.
// Cadences flagged in `previous` do not enter the trend, so that an eclipse or a flare does not
// drag its surroundings into the mask. `sigma`, the expected noise, keeps noiseless data unclipped.
// `doubt` is the model's own error, which adds to the scatter in quadrature.
Flags clip(const Vector& time, const Vector& flux, const Flags& previous, double sigma, Index bin,
           const Vector& doubt);

// Passes of that, until the mask repeats, on a long cadence flux with no model left to fit.
Flags clip_finished(const Vector& time, const Vector& flux);

// The model's error at the cadences that it was not fitted to, from its posterior variance.
// At a rare extreme of the roll that error is large. Were such a cadence clipped for it, the model
// would never learn that pointing, and a false dip would stay in the light curve.
Vector extrapolation_error(const Vector& model, const Vector& variance, const Flags& previous);

// The error of a periodic model of the star. It is largest at sharp peaks, which are no outliers
// for that.
Vector stellar_model_error(const Vector& stellar, const Vector& residual);

// Turns every dip of two or more outliers in a row into kTransit, with a cadence on either side
// for its ingress and egress.
Flags mark_eclipses(const Vector& time, const Vector& flux, Flags flags);

}  // namespace everest::detail
