// A transit too shallow to stand out can leak all the same, since the model is evaluated in it.
// The times of masked and fitted transits are known, so the reference light curve measures them.
#pragma once

#include <functional>
#include <optional>

#include "model/motion.hpp"

namespace everest::detail {

struct KnownTransits {
  Matrix shapes;       // (n, fitted + 1) the last is the rest of the mask; 0 at invalid rows
  Flags flags;         // (n) with kTransit in the fitted ones too
  double longest = 0;  // days
};

KnownTransits known_transits(const Problem& problem, const Flags& flags);

struct TransitLeaks {
  Safeguards safeguards;  // the given ones, and the terms that project the leaking transits out
  // (fitted transits + 1) The last stands for the rows that are only masked as kTransit.
  std::vector<bool> leaking;
  double noise = 0;  // of one cadence of the reference light curve, as a fraction of the flux
  std::vector<double> depth_errors;  // (fitted transits + 1) that this noise gives
  // The leaking transits, with their shares kept in a de-trended flux (n). It refers to the
  // problem.
  std::function<std::vector<Signal>(const std::vector<double>&)> describe;
};

// Nothing if no transit leaks. `flags` (n) are the fit's, with its outliers. `flux` gives the
// de-trended flux (n) in e-/s. It is called at most once, and only if some transit's difference
// image is offset.
std::optional<TransitLeaks> find_transit_leaks(const Problem& problem, const Motion& motion,
                                               const Flags& flags, const Safeguards& safeguards,
                                               const std::function<std::vector<double>()>& flux);

}  // namespace everest::detail
