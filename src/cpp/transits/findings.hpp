// All that a search measures, for vetting and for its report. Like the public header, it needs no
// Eigen. Times are in days, and fluxes are fractions of the light.
#pragma once

#include <array>

#include "everest/everest.hpp"

namespace everest::detail {

struct Samples {
  std::vector<double> time, depth, error;
};

struct Finding : Detection {
  Samples events;               // each that has data
  std::vector<double> times;    // of every cycle's mid-transit, if the period is not strict
  std::vector<double> periods;  // all that fit, ascending, if gaps leave more than one
  // (events) The snr of the best sudden drop, step or flare in its place; 0 if that was not tried.
  std::vector<double> glitch_snr;
  Samples halves;                   // of the even and the odd events
  Samples phases;                   // of a train at each time after t0, with this one taken out
  double sine_snr = 0;              // of the best sine with this period or half of it
  double round_shape_loss = 0;      // the chi^2 that a central transit's shape would add
  std::vector<double> periodogram;  // the highest snr at periods that are even in the log
};

struct Findings {
  std::vector<Finding> found;                 // strongest first
  std::vector<double> time, residual, error;  // of the rows searched, less those signals
  std::vector<double> exposure;
  std::vector<std::array<double, 2>> lines;  // the period and amplitude of the star's own waves
  std::vector<double> periodogram;           // of what is left
  double shortest = 0, longest = 0;          // its periods
  bool complete = true;                      // false: it stopped at the most signals allowed
  std::vector<double> outside;  // the periods of signals beyond the range, which were taken out
  // The t0, period and duration of those, and of secondary eclipses and the like.
  std::vector<std::array<double, 3>> unlisted;
};

// search() with all that. It is in everest.cpp, which checks the arguments.
Findings search_in_full(const std::vector<Season>& seasons, const SearchOptions& options);

Findings find_transits(const std::vector<Season>& seasons, const SearchOptions& options);

}  // namespace everest::detail
