// One pass over all durations, epochs and periods.
#pragma once

#include "transits/table.hpp"

namespace everest::detail {

constexpr Index kPeriodogramBins = 2000;  // even in the log of the period

struct Peak {
  Transit transit;
  double snr = 0;
  double log_false_alarms = kInfinity;
};

struct Pass {
  std::vector<Peak> peaks;  // the best few of different periods, and the best single event
  Vector periodogram;       // the highest snr in each bin; 0 where no period was tried
  std::vector<Table> tables;

  const Weights& weights(const Plan& plan, double duration) const;  // of the nearest template
};

// Events are summed as if they were independent, and on a grid, so the peaks want refining.
Pass find_peaks(const Series& series, const Plan& plan, Workers& workers, double share);

}  // namespace everest::detail
