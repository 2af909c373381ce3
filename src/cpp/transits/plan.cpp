#include "transits/plan.hpp"

#include <algorithm>
#include <sstream>
#include <stdexcept>

#include "noise/bins.hpp"

namespace everest::detail {
namespace {

constexpr double kLongGap = 40;  // days: more than a sector of TESS
// Times a central transit of the Sun: an M dwarf's or a grazing one; and a subgiant's, which bounds
// only the longest of all.
constexpr double kBriefest = 0.3, kSlowest = 2.2;
constexpr double kSolarDuration = 0.0758;  // days, at a period of one; it grows as the cube root
constexpr double kLongestTransit = 1;      // days, which is tried for any star
constexpr double kDurationRatio = 1.35, kStepsInDuration = 6;  // each loses about 2 % of the signal
constexpr double kMostPeriods = 5e7;  // four years of Kepler's long cadence take a tenth

std::string days(double value) {
  std::ostringstream text;
  text.imbue(std::locale::classic());
  text << value << " days";
  return text.str();
}

std::vector<Span> join_visits(const std::vector<Vector>& times) {
  std::vector<double> all;
  for (const Vector& time : times) all.insert(all.end(), time.begin(), time.end());
  std::sort(all.begin(), all.end());
  std::vector<Span> visits;
  for (const double time : all) {
    if (visits.empty() || time - visits.back().last > kLongGap) visits.push_back({time, time});
    visits.back().last = time;
  }
  return visits;
}

}  // namespace

Plan::Plan(const std::vector<Vector>& times, const SearchOptions& options)
    : visits(join_visits(times)),
      whole{visits[0].first, visits.back().last},
      exposure(kInfinity),
      shortest(options.min_period),
      longest(options.max_period > 0 ? std::min(options.max_period, whole.length())
                                     : whole.length()),
      density(options.density),
      limb_darkening(options.limb_darkening) {
  require(density >= 0 && density < kInfinity, "the density must be finite and not negative");
  require(std::isfinite(limb_darkening[0] + limb_darkening[1]),
          "the limb darkening must be finite");
  require(shortest > 0 && shortest < kInfinity,
          "min_period is " + days(shortest) + ", but must be positive and finite");
  require(options.max_period == 0 || options.max_period > shortest,
          "the range of periods is empty: max_period is " + days(options.max_period) +
              ", and min_period " + days(shortest));
  require(longest > shortest, "too few data: they span " + days(whole.length()) +
                                  ", and min_period is " + days(shortest));
  double folded = 0;
  for (const Span& visit : visits) folded = std::max(folded, visit.length());
  for (const Vector& time : times) exposure = std::min(exposure, binned_exposure(usual_step(time)));

  const auto solar_period = [](double duration) { return std::pow(duration / kSolarDuration, 3); };
  // A host only adds to these, since the signal may be another star's and catalogues have errors.
  const double central = density > 0 ? 1 / std::cbrt(density) : 1;
  const double briefest = std::clamp(0.5 * central, kBriefest / 3, kBriefest);
  const double slowest = std::clamp(1.5 * central, kSlowest, 5 * kSlowest);
  const double least = std::max(briefest * kSolarDuration * std::cbrt(shortest), 0.7 * exposure);
  // A single event may have any period, so the longest duration does not depend on max_period.
  const double most = std::min(
      std::clamp(slowest * kSolarDuration * std::cbrt(folded), kLongestTransit,
                 std::max(2 * kLongestTransit, kSlowest * kSolarDuration * std::cbrt(folded))),
      folded / 8);
  double periods = 0;
  for (double duration = std::min(least, kLargestShare * shortest);
       templates.empty() || duration < most; duration *= kDurationRatio) {
    const double from = templates.empty() ? shortest : std::max(shortest, duration / kLargestShare);
    const double to = duration * kDurationRatio < most
                          ? std::min(longest, solar_period(duration * kDurationRatio / briefest))
                          : longest;
    const double step = std::min(width(duration), from / 4) / kStepsInDuration;
    templates.push_back({duration, step, from, to});
    periods += whole.length() / step;
    for (const Span& visit : visits)
      periods +=
          visit.length() / step * std::log(std::max(std::min(to, visit.length()) / from, 1.0));
    require(periods <= kMostPeriods,
            "the trial periods are past the limit of 50 million. Raise min_period, now " +
                days(shortest) + ", or search fewer seasons at once");
  }
  require(shortest >= kFewestCadencesInPeriod * exposure,
          "min_period is " + days(shortest) + ", but the limit for this cadence is " +
              days(kFewestCadencesInPeriod * exposure));
}

std::optional<Plan> Plan::widened(const std::vector<Vector>& times) const {
  SearchOptions all;
  all.density = density, all.limb_darkening = limb_darkening;
  all.min_period = std::min(std::max(all.min_period, kFewestCadencesInPeriod * exposure), shortest);
  if (all.min_period == shortest && longest == whole.length()) return {};
  try {
    return Plan(times, all);
  } catch (const std::invalid_argument&) {
    return {};
  }
}

bool Plan::holds(const Transit& transit) const {
  const double slack = 1 + width(transit.duration) / whole.length();
  const bool open_below = shortest <= SearchOptions().min_period;
  return transit.period == 0 ||
         ((open_below || transit.period * slack > shortest) && transit.period < slack * longest);
}

double Plan::log_false_alarms(const Transit& transit, double snr, double tails_end) const {
  // Noise has about one chance for each width in the epoch, and in the period's drift over the
  // data. The factors are set by simulated stars without planets: see docs/search.md.
  constexpr double kPeriodic = 6, kSingle = 100;
  const double seen = width(transit.duration);
  double observed = 0;
  for (const Span& visit : visits) observed += visit.length();
  const double freedom = std::max(observed / seen, 30.0);  // independent events
  const double square = std::pow(std::max(snr, 0.0), 2),
               near = std::min(square, tails_end * tails_end);
  const double z = std::sqrt(std::max(square - near + freedom * std::log1p(near / freedom), 1.0));
  const double octaves = std::log2(longest / shortest) + seen / whole.length();
  const double chances = transit.period > 0 ? kPeriodic * z * z * octaves * whole.length() *
                                                  transit.period / (seen * seen)
                                            : kSingle * z * observed / seen;
  return std::log(chances) - z * z / 2 - std::log(z * std::sqrt(2 * kPi));
}

}  // namespace everest::detail
