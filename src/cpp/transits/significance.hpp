// How often this very star's noise would give a signal as good.
//
// Its single events at all other epochs are the population. Were they shuffled, a train would be a
// sum of draws from it, whose tail the saddlepoint approximation gives without any shuffling.
#pragma once

#include "transits/table.hpp"

namespace everest::detail {

struct Event {
  double time;
  Measure measure;
};

// Each event that has data. The transit must be subtracted from the series.
std::vector<Event> events_of(const Series& series, const Plan& plan, const Transit& transit,
                             const Weights& weights);

// Whether three or more events share the signal, as they seldom do when glitches line up.
bool is_steady(const std::vector<Event>& events);

// `rest` is the table of the series without this transit.
double false_alarm(const Plan& plan, const Transit& transit, double snr,
                   const std::vector<Event>& events, const Table& rest);

}  // namespace everest::detail
