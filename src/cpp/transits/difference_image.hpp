// Whose signal it is: how a star's pixels, and other stars' fluxes, change in its transits.
// Like the public header, this needs no Eigen.
#pragma once

#include <optional>

#include "transits/findings.hpp"

namespace everest::detail {

// Depths are fractions of the aperture's light.
struct Dimming : Detection {
  std::vector<double> times;  // as in Finding
  bool wave = false;          // a sine with its minimum at t0, and `depth` as its amplitude
};

struct Changes {
  std::vector<double> change;  // (signals, columns) at mid-transit; 0 if there are no data
  std::vector<double> error;   // (signals, columns) infinite if there are none
};

// `series` is (columns, cadences), and is read at the star's rows that are neither bad nor missing.
Changes changes_in_transit(const Star& star, const double* series, std::size_t columns,
                           const std::vector<Dimming>& signals, int threads);

// The p pixels in and around the aperture. Images are fractions of the aperture's light.
struct StampPixels {
  const double* light = nullptr;  // (p, cadences) e-/s
  std::size_t in_aperture = 0;    // the first so many
  // (q) The places on the CCD, and the pixel that each belongs to. A saturated column has several.
  std::vector<double> rows, columns;
  std::vector<std::size_t> pixel;
  std::vector<double> usual;               // (p) the image of all the light
  std::vector<double> target, target_err;  // (p) that of the target's
  std::array<double, 2> place{};           // the target's row and column
  double place_err = 0;                    // pixels, by which its image may be misplaced
  std::vector<double> shape;               // of a star's image, as in stamp/psf.hpp; empty: usual
};

struct SourceFit {
  std::vector<double> image;           // (p) the light that is lost
  std::array<double, 2> place{};       // of the point source that fits it best
  std::array<double, 4> covariance{};  // of that, less the target's
  // Sigma by which a shift of the whole image, or a change of the background, fits better.
  double other_cause = 0;
  double snr = 0;  // of the source
};

// For each signal; none if it has no data, or the pixels no image.
std::vector<std::optional<SourceFit>> locate_sources(const Star& star, const StampPixels& pixels,
                                                     const std::vector<Dimming>& signals,
                                                     int threads);

}  // namespace everest::detail
