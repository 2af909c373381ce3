// The reference light curve: the summed flux less a fit of the motion alone. It is noisier than
// PLD's, but no signal of the star's reaches its regressors, so it holds each at its true size.
#pragma once

#include <complex>

#include "model/motion.hpp"
#include "safeguards/trains.hpp"

namespace everest::detail {

// Something that stands out in the reference. It may yet turn out to be the spacecraft's.
struct Trace {
  enum Kind { kEvent, kTrain, kFast, kSlow, kMasked };  // waves are fast above one cycle a day
  Kind kind = kEvent;
  Vector shape;          // (n) as a fraction of the flux
  double frequency = 0;  // per day, of its peak; 0 for events, and for variability without a period
  double noise = 0;      // the share of its sum of squares that is expected to be noise
  bool off_pointing = false;  // it lies where the pointing is unusual

  static Kind wave_of(double frequency);
  bool irregular() const { return !localised() && frequency == 0; }
  bool localised() const { return kind != kFast && kind != kSlow; }  // its shape is 0 at most rows
};

class ReferenceCurve {
 public:
  // With `search`, it finds the events and waves. Without, it trusts `flags` (n) to mask them.
  ReferenceCurve(const Problem& problem, const Motion& motion, const Flags& flags, bool search);

  // Traces are made one at a time, since each is as long as the light curve.
  void each_trace(const std::function<void(Trace)>& visit) const;

  Vector flux;    // (n) over the median, less 1; 0 where there are no data
  Rows valid;     // the rows that have data and no flag of the mission's
  Rows inliers;   // those outside events, at a usual pointing, that the reference describes
  Matrix shifts;  // (n, few) the motion's
  Matrix terms;   // (n, k) likewise

 private:
  struct Range {
    Index begin, end;
  };
  struct Band {
    Rows bins;  // of the spectrum
    double frequency, noise;
  };

  void find_events(const Vector& residual);
  Vector find_waves(const Spline& coarse);

  const Problem& problem_;
  std::vector<Range> events_;  // rows
  std::vector<Train> trains_;
  std::vector<Band> bands_;
  std::vector<std::complex<double>> waves_;
  Vector baseline_;            // (n) the flux without the events
  std::vector<bool> unusual_;  // (n) of the pointing
};

}  // namespace everest::detail
