// Trains of dips that are too shallow, or too frequent, to stand out one by one. Left in the data
// they would pass for the star's waves or for noise.
#pragma once

#include <optional>

#include "noise/residuals.hpp"

namespace everest::detail {

struct PeriodicDips {
  double t0, period;  // days
  double core;        // days from mid-dip that the box of highest snr reaches
  double reach;       // and that are left out
  double snr = 0;

  Mask within(const Vector& time, double days) const;  // (n) of mid-dip
};

// The strongest near any of the `frequencies` (per day), if it is significant and stronger than
// `rival`, an snr. `process` is that of the residuals without the rows that are left out.
std::optional<PeriodicDips> find_periodic_dips(const Residuals& residuals, const Mask& left_out,
                                               const Process& process,
                                               const std::vector<double>& frequencies,
                                               double rival);

// Whether they are significant, beyond the error of what was removed. If so, their reach is widened
// over their wings. `left_out` are the rows that are so for other reasons.
bool confirm(PeriodicDips& dips, const Residuals& residuals, const Mask& left_out);

}  // namespace everest::detail
