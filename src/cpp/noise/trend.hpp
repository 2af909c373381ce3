// The star's variability in a light curve that is already de-trended: the model without regressors.
#pragma once

#include "noise/variability.hpp"

namespace everest::detail {

// (n) The posterior mean of the star's flux, without its dips and flares, in the units of `flux`
// (n). Only the rows that are `good` (n) are learnt from, and none that is among the `transits`.
Vector stellar_trend(const Vector& time, const Vector& flux, const Vector& error, const Mask& good,
                     const Mask& transits, Workers& workers);

}  // namespace everest::detail
