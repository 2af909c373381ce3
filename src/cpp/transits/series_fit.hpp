// A star's signals, fitted to a series that is not its flux: a centroid, or another star's flux.
//
// Each series gets a noise model, whose regressors are the motion alone, as the neighbours or the
// mission's positions show it. No signal of the star's can reach those. What the motion leaves is
// far from Gaussian, so errors come from controls: the same fit where there is no signal.
#pragma once

#include "noise/bins.hpp"
#include "transits/difference_image.hpp"
#include "transits/series.hpp"

namespace everest::detail {

// A template that has these values from row `first` on, and is 0 elsewhere.
struct Control {
  Index first;
  Vector values;
};
using Controls = std::vector<Control>;

// What all of a season's series share.
struct SignalDesign {
  SignalDesign(const Star& star, const std::vector<Dimming>& signals);

  Matrix binned(const double* series, Index columns) const;  // (rows, columns) from their transpose
  // Events like that signal's, but of at most six hours, side by side through all the data.
  Controls throughout(Index signal) const;
  // Three sets. The noise changes with time: the same event in the days around the transits. The
  // transits themselves must agree. And the noise repeats: trains of slightly different periods.
  std::array<Controls, 3> controls(Index signal) const;

  Problem problem;
  Bins bins;
  Stretch motion;  // with all but the series itself
  Transits transits;
  std::vector<bool> waves;
  Matrix curves;  // (rows, signals)

 private:
  Control event(const Shape& shape, double centre, double duration) const;
  Vector curve(const Transit& transit, bool wave) const;
};

class SeriesFit {
 public:
  // None if `values` (rows) are constant or too few.
  static std::optional<SeriesFit> make(const SignalDesign& design, const Vector& values,
                                       Workers& workers);

  // (controls, columns) The snr of each, in `values` (rows, columns) less their own fit of the
  // signals. It is in units that make this series' own scatter by 1, if its model is right.
  Matrix scores(const Controls& controls, const Matrix& solved) const;
  Matrix solved_rest(const SignalDesign& design, const Matrix& values) const;  // for `scores`

  Matrix weights;  // (rows, signals) whose sums with a series are its changes
  Vector errors;   // (signals) of those, by the model; infinite without data

 private:
  SeriesFit(Series model, double scale) : model_(std::move(model)), scale_(scale) {}

  Series model_;
  double scale_;  // by which the series was multiplied
};

// The rms of `scores`, but for wild ones; 0 if there are none.
double clipped_rms(const Vector& scores);

}  // namespace everest::detail
