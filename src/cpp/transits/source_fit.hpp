// Fits a difference image with one point source, under the covariance of its pixels.
//
// On the target, the model is the target's own image, so no misfit of the PSF can put a signal
// elsewhere. The weights are only as good as few controls allow. So each error is measured again,
// as the scatter of the same sum of pixels in the controls.
#pragma once

#include "numerics/linalg.hpp"
#include "transits/difference_image.hpp"

namespace everest::detail {

// In pixels p. All are fractions of the aperture's light.
struct DifferenceImage {
  Vector lost;              // (p) in transit; its sum in the aperture is the depth
  double depth, depth_err;  // as the light curve shows it
  Vector white;             // (p) the variance of `lost` from each pixel's own noise
  // (any, p) Images like `lost` of no signal, scaled to its error. The first gives the covariance.
  std::array<Matrix, 4> controls;
  Matrix shifts;  // (p, 2) how the image changes as the spacecraft moves
};

std::optional<SourceFit> fit_source(const DifferenceImage& image, const StampPixels& pixels);

}  // namespace everest::detail
