// Transits that are seen one by one, and keep no strict period.
#pragma once

#include <optional>

#include "transits/peaks.hpp"

namespace everest::detail {

constexpr double kSeenSingly = 4.5;  // sigma, which noise reaches about once in 100 campaigns

// The train of events like `loudest`, each at its own time, if that explains clearly more than the
// strict one, `rival`. Early and late events in turn are the two eclipses of an eccentric
// binary, and then the strict train of one of them is returned.
std::optional<Transit> uneven_train(const Series& series, const Plan& plan, const Transit& loudest,
                                    const Weights& weights, const Peak& rival);

// A train with times of its own, after its shape and those times have been fitted again.
Transit retimed(const Series& series, const Plan& plan, const Transit& train,
                const Weights& weights);

}  // namespace everest::detail
