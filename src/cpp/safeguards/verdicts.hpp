// What the safeguards conclude about a signal: whose it is, and whether a fit has harmed it.
#pragma once

#include "safeguards/images.hpp"

namespace everest::detail {

// Shares of a signal. The first is worth a second fit, and the second the noise of the safe one.
constexpr double kLeak = 0.015, kHarm = 0.05;

// Sigma. Many traces are tried, but only one at a known ephemeris, and one without a period. The
// errors of slow signals rest on few days, and a large loss of one is worth a try.
constexpr double kSure = 4, kOneTrial = 3, kLikely = 1.5;

// Whether there are pixels for a signal to leak through, and unflagged rows enough to see it.
bool can_leak(const Problem& problem, const Flags& flags);
// Whether its image is not the aperture's. Noise alone gives about one sigma.
bool apart(const FoundSignal& signal, double sigmas);
// The safe fit makes the whole light curve noisier, which an event or two do not justify.
bool recurs(const FoundSignal& signal);
// Recurring dips that are surely of another image than the aperture's. A few dips measure their
// loss roughly, and it need not be sure to be believed.
bool leak_expected(const ReferenceCurve& reference, const FoundSignal& signal,
                   const std::vector<FoundSignal>& signals);
// For the paper's GP to follow.
bool too_sharp(const FoundSignal& signal);
// PLD rightly removes some of the reference's noise, which is no leak.
bool exceeds(const Loss& loss, const FoundSignal& signal, double share, double sigmas);

// One event may be a cosmic ray, a stretch where the baseline has only one side, or what the
// spectrum missed of a greater wave. It is treated like any other, but not put to the user as fact.
bool worth_telling(const Problem& problem, const ReferenceCurve& reference,
                   const FoundSignal& signal, const std::vector<FoundSignal>& signals);

// The signals that are surely real and surely off by over kHarm. `losses` has one for each.
Rows harmed_signals(const Problem& problem, const ReferenceCurve& reference,
                    const std::vector<FoundSignal>& signals, const std::vector<Loss>& losses);

// The reference errs too. So a new fit is worth its noise only if it comes closer to it on the
// whole, and halves the loss of one of the signals `which`.
bool comes_closer(const std::vector<FoundSignal>& signals, const std::vector<Loss>& after,
                  const std::vector<Loss>& before, const Rows& which);

}  // namespace everest::detail
