// The final model, at every cadence, for given hyperparameters and flags.
#pragma once

#include "model/problem.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Reads the result's hyperparameters and flags; fills in its flux and the figures derived from it.
// The problem is adapted to them already. `cache` may be null. Advances the workers' progress by
// `share`.
void solve(const Problem& problem, Result& result, Cache* cache, Workers& workers, double share);

}  // namespace everest::detail
