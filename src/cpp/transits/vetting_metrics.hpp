// Measures a signal in the ways that could show it to be no planet.
#pragma once

#include "transits/findings.hpp"
#include "transits/significance.hpp"

namespace everest::detail {

// `others` are subtracted throughout. Fills all but the false alarm and the periodogram.
Finding vetting_metrics(Series& series, const Plan& plan, const Transit& transit, Transits others,
                        const Weights& weights);

}  // namespace everest::detail
