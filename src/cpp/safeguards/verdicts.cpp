#include "safeguards/verdicts.hpp"

#include <algorithm>
#include <cmath>

namespace everest::detail {
namespace {

// Variability without a period may be the background's after all, and is never said to be harmed.
bool certain(const FoundSignal& signal) {
  return signal.trace.localised() || signal.trace.frequency > 0;
}

double height(const ReferenceCurve& reference, const FoundSignal& signal) {
  return take(signal.trace.shape, reference.valid).cwiseAbs().maxCoeff();
}

// Whether a fast wave is higher than this. What the spectrum misses of one passes for events.
bool under_waves(const ReferenceCurve& reference, const std::vector<FoundSignal>& signals,
                 double size) {
  return std::any_of(signals.begin(), signals.end(), [&](const FoundSignal& other) {
    return other.trace.kind == Trace::kFast && height(reference, other) > size;
  });
}

// At an end of the data the baseline has only one side, and a large fast wave throws it far off.
// Events that peak there are that error.
bool false_end(const Problem& problem, const ReferenceCurve& reference, const FoundSignal& signal,
               const std::vector<FoundSignal>& signals) {
  if (signal.trace.kind != Trace::kEvent) return false;
  Index top = 0;
  const double size = take(signal.trace.shape, reference.valid).cwiseAbs().maxCoeff(&top);
  const auto time = [&](Index i) { return problem.time[reference.valid[i]]; };
  if (std::min(time(top) - time(0), time(length(reference.valid) - 1) - time(top)) > kFineKnots / 2)
    return false;
  return under_waves(reference, signals, size / 4);
}

}  // namespace

bool can_leak(const Problem& problem, const Flags& flags) {
  constexpr Index kFewestToJudge = 200;  // rows; with fewer, nothing stands out from its baseline
  return problem.own_pixels() > 1 && length(unflagged(flags)) >= kFewestToJudge;
}

bool apart(const FoundSignal& signal, double sigmas) {
  return signal.steady.norm() > sigmas * signal.correlated_error;
}

bool recurs(const FoundSignal& signal) { return signal.trace.frequency > 0 || signal.members > 2; }

bool leak_expected(const ReferenceCurve& reference, const FoundSignal& signal,
                   const std::vector<FoundSignal>& signals) {
  const bool dips = signal.trace.localised() && signal.trace.shape.sum() < 0;
  return dips && recurs(signal) && apart(signal, kSure) &&
         !under_waves(reference, signals, height(reference, signal));
}

bool too_sharp(const FoundSignal& signal) {
  return signal.trace.kind == Trace::kFast ||
         (signal.trace.kind == Trace::kEvent && recurs(signal));
}

bool worth_telling(const Problem& problem, const ReferenceCurve& reference,
                   const FoundSignal& signal, const std::vector<FoundSignal>& signals) {
  if (false_end(problem, reference, signal, signals)) return false;
  const Vector shape = take(signal.trace.shape, reference.valid);
  if (signal.trace.kind != Trace::kEvent || (recurs(signal) && shape.sum() < 0)) return true;
  constexpr double kBriefest = 2.5;  // long cadences at the peak's height
  Index first = 0;
  const double size = shape.cwiseAbs().maxCoeff(&first);
  Index end = first;
  while (first > 0 && shape[first - 1] != 0) --first;
  while (end < shape.size() && shape[end] != 0) ++end;
  if (recurs(signal) && end - first > 2 * kBriefest * problem.bin) return true;
  if (first == 0 || end == shape.size()) return false;
  if (shape.segment(first, end - first).cwiseAbs().sum() < kBriefest * problem.bin * size)
    return false;
  return std::none_of(signals.begin(), signals.end(), [&](const FoundSignal& other) {
    return other.trace.kind == Trace::kFast &&
           other.trace.shape.maxCoeff() - other.trace.shape.minCoeff() > size;
  });
}

bool exceeds(const Loss& loss, const FoundSignal& signal, double share, double sigmas) {
  const double excused = loss.share > 0 ? signal.trace.noise : 0;
  return std::abs(loss.share) - excused > std::max(share, sigmas * loss.error);
}

Rows harmed_signals(const Problem& problem, const ReferenceCurve& reference,
                    const std::vector<FoundSignal>& signals, const std::vector<Loss>& losses) {
  // A signal far below the strongest may be no more than what was missed of that.
  double least = 0;
  for (const FoundSignal& signal : signals)
    least = std::max(least, kHarm * height(reference, signal));
  return rows_where(length(signals), [&](Index s) {
    const FoundSignal& signal = signals[s];
    return certain(signal) && height(reference, signal) > least &&
           exceeds(losses[s], signal, kHarm,
                   leak_expected(reference, signal, signals) ? kLikely : kSure) &&
           !false_end(problem, reference, signal, signals);
  });
}

bool comes_closer(const std::vector<FoundSignal>& signals, const std::vector<Loss>& after,
                  const std::vector<Loss>& before, const Rows& which) {
  double gain = 0;
  for (Index s = 0; s < length(signals); ++s)
    gain += signals[s].power * (std::pow(before[s].share, 2) - std::pow(after[s].share, 2));
  return gain > 0 && std::any_of(which.begin(), which.end(), [&](Index s) {
           return std::abs(after[s].share) < std::abs(before[s].share) / 2;
         });
}

}  // namespace everest::detail
