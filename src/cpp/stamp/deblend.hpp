// Fits an image as a level background and stars of one shape, with as many stars as the pixels call
// for.
#pragma once

#include <vector>

namespace everest::detail {

struct StampStar {
  double row = 0, column = 0;
  double flux = 0;            // e-/s, never negative
  double position_prior = 1;  // pixels: the error of the place where it is expected
  double ratio = 0;           // its flux over the first star's in a catalogue; 0 if it is in none
};

// In pixels p, which need not fill a rectangle.
struct StampImage {
  std::vector<double> rows, columns;  // (p)
  std::vector<double> light;          // (p) e-/s
  std::vector<double> error;          // (p) e-/s, the model's included; infinite: not fitted
  // The background as the faintest pixels suggest it. Without this prior, the wings of a star off
  // the image could stand in for the background.
  double floor = 0, floor_error = 1;
};

struct StampModel {
  std::vector<StampStar> stars;  // (k) the first is the one that was given first
  double background = 0;
  double flux_error = 0;       // of the first star, with all else unknown
  std::vector<double> shares;  // (k, p) of each star's light
  std::vector<double> slopes;  // (3, p) of all the light: by row, by column, and by log width
  std::vector<double> shape;   // of a star's image, as in psf.hpp
};

// The first of `stars` and those in a catalogue stay. The others are guesses.
StampModel deblend(const StampImage& image, const std::vector<StampStar>& stars);

}  // namespace everest::detail
