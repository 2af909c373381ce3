// jPLD: the GP, the noise scale and separate priors for the target's and the neighbours' vectors
// at each order, and for the star's own periodic terms, all by maximum marginal likelihood.
#pragma once

#include "model/problem.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

// Fills in the result's hyperparameters, flags and cdpp_validation, and leaves the problem adapted
// to them. Advances the workers' progress by `share`.
Result joint_search(Problem& problem, const Options& options, Workers& workers, double share);

}  // namespace everest::detail
