// The principal axes of a series of images, by subspace iteration on a sample of them.
#pragma once

#include <functional>

#include "numerics/linalg.hpp"

namespace everest::detail {

using Pixels = std::function<Matrix(const Rows&)>;  // (rows, pixels)

// (pixels, count or fewer) The directions in which the pixels change most within two hours,
// which are 4 `bin` of the `rows`.
Matrix principal_axes(const Pixels& pixels, const Rows& rows, Index bin, Index count);

}  // namespace everest::detail
