// Minimisers that need no derivatives. A NaN or infinite value marks a point as out of bounds.
#pragma once

#include <cstdint>
#include <functional>
#include <random>

#include "numerics/linalg.hpp"

namespace everest::detail {

using Objective = std::function<double(const Vector&)>;

struct Minimum {
  Vector point;
  double value;
};

// Stops when the simplex's values lie within `tolerance` of each other.
Minimum nelder_mead(const Objective& objective, const Vector& start, double step, double tolerance,
                    int most_evaluations = 400);

// Powell's direction set method. Lines are searched to within `resolution`.
Minimum powell(const Objective& objective, const Vector& start, double step, double resolution,
               int most_rounds);

// `count` starting points: `centre`, then the same scattered points within `spread` of it.
std::vector<Vector> scattered_starts(const Vector& centre, double spread, int count);

Minimum lowest(const std::vector<Minimum>& minima);

}  // namespace everest::detail
