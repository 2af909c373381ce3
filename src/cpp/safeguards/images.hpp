// Where on the pixels a signal's light falls, and regressors that are blind to it.
//
// A signal s, as a fraction of the flux, with the image b changes the pixel fractions a by
// s (b - a) / (1 + s). For a lone star b is a, and nothing leaks.
#pragma once

#include <optional>

#include "safeguards/witness.hpp"

namespace everest::detail {

// Traces of one kind that share an image.
struct Source {
  Trace trace;    // their sum, with the strongest one's frequency
  Vector change;  // (pixels) b - a
  double error;   // of that, as a length
  Vector steady;  // (pixels) the same, less what the motion that the witness misses may have added
  double steady_error;
  double doubt;  // that error, were the noise alike throughout each event
  double power;  // the shape's sum of squares
  bool stellar;  // whether it could be a star's
  Index members = 1;
};

// The share of a trace that a light curve lacks, and its error.
struct Loss {
  double share, error;
};

class Images {
 public:
  // `knots` are the days between those of the baseline under events and masked transits.
  Images(const Problem& problem, const Witness& witness, double knots = kFineKnots);

  // The trace with its image; none if it has no rows.
  std::optional<Source> examine(Trace trace) const;
  // All the witness's traces that could be a star's, in groups.
  std::vector<Source> sources() const;
  // `flux` (n) is de-trended, in e-/s.
  Loss loss(const Source& source, const std::vector<double>& flux) const;
  // Adds the terms that take these sources out of the fractions.
  void blind(const std::vector<Source>& sources, Safeguards& safeguards) const;

  const Vector& usual() const { return usual_; }  // (pixels) a

 private:
  const Spline& baseline(const Trace& trace) const;
  Rows rows(const Trace& trace) const;
  Matrix loose_axes() const;
  Matrix residuals(const Matrix& fractions) const;

  const Problem& problem_;
  const Witness& witness_;
  Spline fine_, coarse_;
  MotionFit fit_;
  Vector light_;                 // (n) 1 + s
  Matrix fractions_;             // (n, pixels) 0 where there are no data
  Vector usual_;                 // (pixels) the median fractions
  Vector noise_, steady_noise_;  // (pixels) their scatter in one cadence, with and without `loose_`
  Matrix fast_, slow_;  // (n, pixels) their residuals about the fine and the coarse baseline
  Matrix loose_;        // (pixels, few) the directions in which the motion is left in those
};

}  // namespace everest::detail
