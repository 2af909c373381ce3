// Measures a signal in the ways that could show it to be no planet.
#pragma once

#include "transits/findings.hpp"
#include "transits/significance.hpp"

namespace everest::detail {

// `others` are subtracted throughout. Fills all but the false alarm and the periodogram. If
// several periods fit, `transit` is given the likeliest.
Finding vetting_metrics(Series& series, const Plan& plan, Transit& transit, Transits others,
                        const Weights& weights);

}  // namespace everest::detail
