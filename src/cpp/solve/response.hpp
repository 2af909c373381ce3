// How much of a shallow, unmasked transit survives the de-trending.
//
// For fixed hyperparameters the model is linear in the flux. So trains of box-shaped dips go
// through the same solve as the data, and their depths are measured in what is left of them.
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

constexpr Index kProbes = 4;

// (n, kProbes): 1 within the boxes, 0 outside. Each train has another phase.
Matrix transit_probes(const Vector& time);

// The median depth of the boxes in `surviving` (n, kProbes), from the given rows.
// NaN if no box is covered well enough.
double depth_kept(const Vector& time, View surviving, const Rows& rows);

}  // namespace everest::detail
