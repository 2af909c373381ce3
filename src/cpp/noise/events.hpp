// Dips and flares that stand out one by one, by a matched filter of boxes.
//
// A kernel that was fitted with the events still in the data is far too free. So each box is judged
// against the robust scatter of the same box at all other times, which they do not change.
#pragma once

#include "noise/residuals.hpp"

namespace everest::detail {

struct Excursion {
  Index begin, end;  // rows
  bool dip;          // or a flare
};

// (n) The rows in whatever lies far from the running median of `values` (n), whose white noise is
// `sigma`. It needs no kernel, and so is a start that no event can bend.
Mask gross_events(const Vector& values, double sigma, double exposure, bool only_deep_dips = false);

// Among the rows that are not `left_out`. They are in order, and do not overlap.
std::vector<Excursion> find_events(const Residuals& residuals, const Mask& left_out);

}  // namespace everest::detail
