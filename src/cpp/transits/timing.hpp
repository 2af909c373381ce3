// Transits that are seen one by one, and keep no strict period.
#pragma once

#include <optional>

#include "transits/plan.hpp"
#include "transits/series.hpp"

namespace everest::detail {

// The train of events like `loudest`, each at its own time, if that explains clearly more than a
// strict one of snr `rival`. Early and late events in turn are the two eclipses of an eccentric
// binary, and then the strict train of one of them is returned.
std::optional<Transit> uneven_train(const Series& series, const Plan& plan, const Transit& loudest,
                                    const Weights& weights, double rival);

}  // namespace everest::detail
