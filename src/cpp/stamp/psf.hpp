// The image of a point source: an elliptical core, a halo that may lie off centre, and round wings.
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

// A shape is these numbers. Widths are standard deviations in pixels, the pixel's own included.
//   0-2  the core: log width, stretch along the rows, shear
//   3-5  the halo: likewise, but its width is over the core's
//   6-7  the halo's offset in rows and columns, which is how coma shows
//   8-9  the log of the halo's and the wings' light, over the core's
constexpr Index kShapeTerms = 10;
Vector usual_shape();
Vector shape_scatter();

// In pixels p and stars k.
struct StarImages {
  Matrix shares;    // (p, k) of each star's light
  Matrix by_shape;  // (p, kShapeTerms) the derivatives of all the stars' light
  Matrix by_place;  // (p, 2 k) and by each star's row and column
};

// `pixels` (p, 2) and `places` (k, 2) are rows and columns. Without `fluxes` (k), only `shares`.
StarImages render_stars(const Vector& shape, View pixels, View places, const Vector& fluxes = {});

}  // namespace everest::detail
