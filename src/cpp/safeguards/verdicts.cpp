#include "safeguards/verdicts.hpp"

#include <algorithm>
#include <cmath>

namespace everest::detail {
namespace {

// Variability without a period may be the sky's after all, and is never said to be harmed.
bool certain(const Source& source) {
  return source.trace.localised() || source.trace.frequency > 0;
}

double height(const Witness& witness, const Source& source) {
  return take(source.trace.shape, witness.sound).cwiseAbs().maxCoeff();
}

// Whether a fast wave is higher than this. What the spectrum misses of one passes for events.
bool under_waves(const Witness& witness, const std::vector<Source>& sources, double size) {
  return std::any_of(sources.begin(), sources.end(), [&](const Source& other) {
    return other.trace.kind == Trace::kFast && height(witness, other) > size;
  });
}

// At an end of the data the baseline has only one side, and a large fast wave throws it far off.
// Events that peak there are that error.
bool false_end(const Problem& problem, const Witness& witness, const Source& source,
               const std::vector<Source>& sources) {
  if (source.trace.kind != Trace::kEvent) return false;
  Index top = 0;
  const double size = take(source.trace.shape, witness.sound).cwiseAbs().maxCoeff(&top);
  const auto time = [&](Index i) { return problem.time[witness.sound[i]]; };
  if (std::min(time(top) - time(0), time(length(witness.sound) - 1) - time(top)) > kFineKnots / 2)
    return false;
  return under_waves(witness, sources, size / 4);
}

}  // namespace

bool apart(const Source& source, double sigmas) {
  return source.steady.norm() > sigmas * source.doubt;
}

bool recurs(const Source& source) { return source.trace.frequency > 0 || source.members > 2; }

bool leak_expected(const Witness& witness, const Source& source,
                   const std::vector<Source>& sources) {
  const bool dips = source.trace.localised() && source.trace.shape.sum() < 0;
  return dips && recurs(source) && apart(source, kSure) &&
         !under_waves(witness, sources, height(witness, source));
}

bool too_sharp(const Source& source) {
  return source.trace.kind == Trace::kFast ||
         (source.trace.kind == Trace::kEvent && recurs(source));
}

bool worth_telling(const Problem& problem, const Witness& witness, const Source& source,
                   const std::vector<Source>& sources) {
  if (false_end(problem, witness, source, sources)) return false;
  const Vector shape = take(source.trace.shape, witness.sound);
  if (source.trace.kind != Trace::kEvent || (recurs(source) && shape.sum() < 0)) return true;
  constexpr double kBriefest = 2.5;  // long cadences at the peak's height
  Index first = 0;
  const double size = shape.cwiseAbs().maxCoeff(&first);
  Index end = first;
  while (first > 0 && shape[first - 1] != 0) --first;
  while (end < shape.size() && shape[end] != 0) ++end;
  if (recurs(source) && end - first > 2 * kBriefest * problem.bin) return true;
  if (first == 0 || end == shape.size()) return false;
  if (shape.segment(first, end - first).cwiseAbs().sum() < kBriefest * problem.bin * size)
    return false;
  return std::none_of(sources.begin(), sources.end(), [&](const Source& other) {
    return other.trace.kind == Trace::kFast &&
           other.trace.shape.maxCoeff() - other.trace.shape.minCoeff() > size;
  });
}

bool exceeds(const Loss& loss, const Source& source, double share, double sigmas) {
  const double excused = loss.share > 0 ? source.trace.noise : 0;
  return std::abs(loss.share) - excused > std::max(share, sigmas * loss.error);
}

Rows harmed_sources(const Problem& problem, const Witness& witness,
                    const std::vector<Source>& sources, const std::vector<Loss>& losses) {
  // A signal far below the strongest may be no more than what was missed of that.
  double least = 0;
  for (const Source& source : sources) least = std::max(least, kHarm * height(witness, source));
  return rows_where(length(sources), [&](Index s) {
    const Source& source = sources[s];
    return certain(source) && height(witness, source) > least &&
           exceeds(losses[s], source, kHarm,
                   leak_expected(witness, source, sources) ? kLikely : kSure) &&
           !false_end(problem, witness, source, sources);
  });
}

bool comes_closer(const std::vector<Source>& sources, const std::vector<Loss>& after,
                  const std::vector<Loss>& before, const Rows& which) {
  double gain = 0;
  for (Index s = 0; s < length(sources); ++s)
    gain += sources[s].power * (std::pow(before[s].share, 2) - std::pow(after[s].share, 2));
  return gain > 0 && std::any_of(which.begin(), which.end(), [&](Index s) {
           return std::abs(after[s].share) < std::abs(before[s].share) / 2;
         });
}

}  // namespace everest::detail
