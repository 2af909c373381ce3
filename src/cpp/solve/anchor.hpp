// Anchoring: the slow part of the model that the pointing does not explain goes back to the flux.
//
// The roll fixes the PLD weights, and the GP forgives whatever slow trend they bring along. So the
// model is fitted as a spline plus the motion's terms, and only the latter is trusted.
#pragma once

#include "model/motion.hpp"

namespace everest::detail {

// (n, m) What to take out of `models` (n, m), which are NaN where there are no data. The first
// column is the star's: it sets the rows and the weights, and all columns are then treated alike.
Matrix unfounded_trend(const Problem& problem, const Motion& motion, View models, const Rows& good);

}  // namespace everest::detail
