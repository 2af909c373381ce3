// The durations and periods to try, and the number of chances that they give noise.
#pragma once

#include <optional>

#include "everest/everest.hpp"
#include "transits/shape.hpp"

namespace everest::detail {

constexpr double kFewestCadencesInPeriod = 4;
constexpr double kLargestShare = 0.2;  // of the period, for the duration

// Days. A visit is data without a long gap; only within one are all periods folded.
struct Span {
  double first, last;
  double length() const { return last - first; }
};

struct Template {
  double duration;           // days
  double step;               // between its epochs
  double shortest, longest;  // the periods at which that duration is plausible
};

struct Plan {
  // Throws if the periods make no sense, or are past the limit. `times` has each season's usable
  // cadences.
  Plan(const std::vector<Vector>& times, const SearchOptions& options);

  // With all the default's periods too; none if this has them, or they are past the limit.
  std::optional<Plan> widened(const std::vector<Vector>& times) const;
  // Its period, as far as that is known; or a single one. The default range is open at its short
  // end.
  bool holds(const Transit& transit) const;

  double width(double duration) const { return std::hypot(duration, exposure); }  // as it is seen
  // The log of the expected number of false alarms that are as good as this signal.
  // Each octave of periods is allowed as many, so a short period needs a lower `snr`.
  // The noise is only estimated, which gives the snr Student's tails as far as `tails_end`. Beyond
  // 7 they would make a brief template beat a far better one, so peaks are ranked without them.
  double log_false_alarms(const Transit& transit, double snr, double tails_end = 7) const;

  std::vector<Span> visits;
  Span whole;
  double exposure;           // the shortest
  double shortest, longest;  // periods
  std::vector<Template> templates;
  double density;  // as in SearchOptions
  std::array<double, 2> limb_darkening;
};

}  // namespace everest::detail
