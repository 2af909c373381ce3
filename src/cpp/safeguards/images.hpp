// A signal's difference image, and regressors with the signal projected out.
//
// A signal s, as a fraction of the flux, with the image b changes the pixel fractions a by
// s (b - a) / (1 + s). For a lone star b is a, and nothing leaks.
#pragma once

#include <optional>

#include "safeguards/reference.hpp"

namespace everest::detail {

// Traces of one kind that share an image.
struct FoundSignal {
  Trace trace;    // their sum, with the strongest one's frequency
  Vector change;  // (pixels) b - a
  double error;   // of that, as a length
  Vector
      steady;  // (pixels) the same, less what the motion that the reference misses may have added
  double steady_error;
  double correlated_error;  // that error, were the noise alike throughout each event
  double power;             // the shape's sum of squares
  bool stellar;             // whether it could be a star's
  Index members = 1;
};

// The share of a trace that a light curve lacks, and its error.
struct Loss {
  double share, error;
};

class DifferenceImages {
 public:
  // `knots` are the days between those of the baseline under events and masked transits.
  DifferenceImages(const Problem& problem, const ReferenceCurve& reference,
                   double knots = kFineKnots);

  // The trace with its image; none if it has no rows.
  std::optional<FoundSignal> examine(Trace trace) const;
  // All the reference's traces that could be a star's, in groups.
  std::vector<FoundSignal> signals() const;
  // `flux` (n) is de-trended, in e-/s.
  Loss loss(const Trace& trace, const std::vector<double>& flux) const;
  // Adds the terms that project these signals out of the fractions. `last`: none will follow them.
  void project_out(const std::vector<FoundSignal>& signals, Safeguards& safeguards,
                   bool last) const;

  // For the user, from the shares that the first fit and the final one lack.
  Signal describe(const FoundSignal& signal, double lost_unguarded, double lost) const;

 private:
  const Spline& baseline(const Trace& trace) const;
  Rows rows(const Trace& trace) const;
  Matrix loose_axes() const;
  // (n) How much each row of `left` (n, pixels) holds of a signal with this `image` (shifts,
  // pixels).
  Vector signal_in(const Matrix& left, const Matrix& image) const;
  Matrix residuals(const Matrix& fractions) const;

  const Problem& problem_;
  const ReferenceCurve& reference_;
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
