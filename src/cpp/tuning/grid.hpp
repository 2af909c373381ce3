// The paper's search for hyperparameters: at each order clip outliers, fit the GP, cross-validate.
#pragma once

#include "model/problem.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Fills in the result's hyperparameters, flags, validation curves and all but the last of
// cdpp_by_order. Advances the workers' progress by `share`.
Result grid_search(const Problem& problem, const Options& options, Workers& workers, double share);

}  // namespace everest::detail
