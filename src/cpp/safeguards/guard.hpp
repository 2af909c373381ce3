// The fit under its safeguards: checked against the reference light curve, and redone if it leaks.
#pragma once

#include "model/problem.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// The whole method, with or without the safeguards.
Result fit_star(const Problem& problem, const Options& options, Workers& workers);

// The final model for the result's hyperparameters, to which it adapts the problem. Returns what
// `solve` does. With the safeguards, the masked and fitted transits are checked for a leak.
Matrix solve_star(Problem& problem, Result& result, Cache* cache, Workers& workers);

}  // namespace everest::detail
