// Which loud events belong together. A fold knows only strict ephemerides within its range of
// periods, so its best peak may be an alias, a pair of unrelated dips, or part of a planet's
// transits.
#pragma once

#include "transits/peaks.hpp"

namespace everest::detail {

// The snr of one event from which it is no part of the noise.
constexpr double kLoudEvent = 12;

// The signal that `best` is part of, or `best` itself. The series must still hold it.
Peak regrouped(const Series& series, const Plan& plan, const Pass& pass, const Peak& best);

}  // namespace everest::detail
