// How often this very star's noise would give a signal as good.
//
// Its single events at all other epochs are the population. Were they shuffled, a train would be a
// sum of draws from it, whose tail the saddlepoint approximation gives without any shuffling.
#pragma once

#include "transits/table.hpp"

namespace everest::detail {

constexpr double kDecisive = 25;   // in chi^2: five sigma
constexpr double kDetected = 7.1;  // sigma: the Kepler pipeline's threshold (Jenkins 2002)

struct Event {
  double time;
  Measure measure;
};

// Each event that has data, as the series holds it.
std::vector<Event> events_in_data(const Series& series, const Plan& plan, const Transit& transit,
                                  const Weights& weights);
// The same for a transit that has been subtracted from the series.
std::vector<Event> events_of(const Series& series, const Plan& plan, const Transit& transit,
                             const Weights& weights);

// Whether three or more events share the signal, as they seldom do when glitches line up.
bool is_steady(const std::vector<Event>& events);

// `rest` is the table of the series without this transit.
double false_alarm(const Plan& plan, const Transit& transit, double snr,
                   const std::vector<Event>& events, const Table& rest);

}  // namespace everest::detail
