// Finding the cadences that the fit must not see. All arrays are (n), without masked cadences.
#pragma once

#include "problem.hpp"

namespace everest::detail {

// kOutlier where the raw flux is over 10 sigma from its running median: a safe first mask.
Flags gross_outliers(const Vector& flux, double sigma);

// One pass of clipping the de-trended flux: kOutlier beyond 5 sigma of its Savitzky-Golay trend,
// and in short cadence (bin > 1) kTransit in dips that are too smooth for that to catch.
// Cadences flagged in `previous` do not enter the trend, so that an eclipse or a flare does not
// drag its surroundings into the mask. `sigma`, the expected noise, keeps noiseless data unclipped.
// Each residual is forgiven its `leeway`.
Flags clip(const Vector& time, const Vector& flux, const Flags& previous, double sigma, Index bin,
           const Vector& leeway);

// Turns every dip of two or more outliers in a row into kTransit, with a cadence on either side
// for its ingress and egress.
Flags mark_eclipses(const Vector& time, const Vector& flux, Flags flags);

}  // namespace everest::detail
