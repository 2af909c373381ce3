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

Peak measured_peak(const Series& series, const Plan& plan, const Transit& transit,
                   const Weights& weights);

Index periodogram_bin(const Plan& plan, double period);

struct Pass {
  std::vector<Peak> peaks;  // the best few of different periods, and the best single event
  Vector periodogram;       // the highest snr in each bin; 0 where no period was tried
  std::vector<Table> tables;

  const Weights& weights(const Plan& plan, double duration) const;  // of the nearest template
};

// Events are summed as if they were independent, and on a grid, so the peaks want refining.
// `given` weights are as for a Table.
Pass find_peaks(const Series& series, const Plan& plan, Workers& workers, double share,
                const Weights& given = {});

}  // namespace everest::detail
