// Trains of dips that are too shallow to stand out one by one.
#pragma once

#include "model/problem.hpp"

namespace everest::detail {

struct Train {
  double frequency = 0;  // per day
  Rows rows;             // those in its dips, of all n; empty if there is no train
};

// The strongest one in `residual` (n), as a fraction of the flux, judged by the given rows. Its
// harmonics point to the period, and folding on that decides.
Train find_train(const Problem& problem, const Vector& residual, const Rows& rows);
// One whose rows lie mostly within three long cadences of a known train's is what the box of that
// has missed, and joins it. `bin` rows make a long cadence.
void add_train(std::vector<Train>& trains, Train train, Index bin);

}  // namespace everest::detail
