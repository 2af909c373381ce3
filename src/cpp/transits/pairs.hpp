// Signals of very few events: whether those are one planet's, and which periods then fit.
#pragma once

#include "transits/table.hpp"

namespace everest::detail {

// Each of the train's events that is seen, fitted by itself; none if there are over `most`. The
// series must still hold them.
Transits seen_singly(const Series& series, const Plan& plan, const Transit& train, Index most);

// Whether the data exclude one of the transits of this train, which the series must still hold.
bool lacks_a_transit(const Series& series, const Plan& plan, const Transit& train);

// Whether two single events have one depth and one duration. The series must still hold them.
bool are_alike(const Series& series, const Plan& plan, const Transits& pair);

// Any two dips are periodic. So the events of `found` that do not repeat more often are paired
// anew: only those that are alike, and more so than two of as many would be by chance. A few unlike
// events at uneven times are taken apart too. Returns for
// each signal the one that it came from. Afterwards the series has all subtracted.
Rows pair_events(Series& series, const Plan& plan, Transits& found);

// Every period that fits the transits that are seen, ascending; none if only its own does. Gives
// `train` the likeliest. `rest` is the table of the series without it.
std::vector<double> fitting_periods(const Series& series, const Plan& plan, Transit& train,
                                    const Table& rest);

}  // namespace everest::detail
