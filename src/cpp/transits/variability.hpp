// The star's own changes, as the search allows for them: a GP, and lines in its spectrum.
//
// A Matern GP that can follow a fast rotator can also follow a transit. With the rotation's few
// frequencies fitted apart, it need not.
#pragma once

#include "everest/everest.hpp"
#include "numerics/linalg.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

struct Variability {
  static constexpr Index kTerms = 4;  // of a line: cosine and sine, and each times the time

  Matrix terms(const Vector& time) const;  // (n, kTerms * lines)
  double amplitude(Index line) const { return weights.segment(kTerms * line, kTerms).norm(); }

  Kernel kernel;
  std::vector<double> frequencies;  // per day
  Vector weights;                   // (kTerms * lines)
  double middle = 0, span = 1;      // days, of the data
};

// From de-trended `flux` (n) and its `variance`. `apart` (n) is `time` with a long pause put
// wherever the flux may jump. `bin` cadences make about half an hour.
Variability learn_variability(const Vector& time, const Vector& apart, const Vector& flux,
                              const Vector& variance, Index bin, Workers& workers);

}  // namespace everest::detail
