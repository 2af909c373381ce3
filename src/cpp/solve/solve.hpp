// The final model, at every cadence, for given hyperparameters and flags.
#pragma once

#include "model/motion.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Reads the result's hyperparameters and flags; fills in its flux and the figures derived from it.
// The problem is adapted to them already. With a `motion`, slow trends are anchored. `cache` may be
// null. Returns what is left (n, any) of the problem's probes. Advances the workers' progress by
// `share`.
Matrix solve(const Problem& problem, const Motion* motion, Result& result, Cache* cache,
             Workers& workers, double share);

}  // namespace everest::detail
