// Checks of the public functions' arguments. They throw std::invalid_argument.
#pragma once

#include "everest/everest.hpp"
#include "numerics/linalg.hpp"

namespace everest::detail {

void check_order(int order);
void check_threads(int threads);
void check_kernel(const Kernel& kernel);
Vector finite_vector(const double* values, std::size_t count, const std::string& name);

// Copies whose breakpoints end with the last row.
Hyperparameters checked(Hyperparameters hyper, const Star& star);
std::vector<Season> checked(std::vector<Season> seasons);

}  // namespace everest::detail
