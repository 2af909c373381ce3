#include "safeguards/trains.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "numerics/spectrum.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

constexpr double kSlot = 0.01;                                 // days of phase, half a long cadence
constexpr std::array<Index, 6> kWidths{4, 6, 9, 13, 19, 27};   // slots: dips of 1 to 6.5 hours
constexpr double kShortestPeriod = 0.4, kLongestPeriod = 100;  // days; faster dips pass for waves

struct Box {
  double score = 0, frequency = 0;  // sigma; per day
  Index slots = 1, first = 0, width = 0;

  Index slot(double elapsed) const {
    const double cycles = elapsed * frequency;
    return std::min(static_cast<Index>((cycles - std::floor(cycles)) * slots), slots - 1);
  }
};

// `noise` is that of one cadence, as the means over each width show it.
Box deepest(const Vector& elapsed, const Vector& values, double frequency,
            const std::array<double, kWidths.size()>& noise) {
  Box best{0, frequency, std::lround(1 / frequency / kSlot)};
  Vector sums = Vector::Zero(2 * best.slots + 1),
         counts = sums;  // two turns, so that a box can wrap
  for (Index i = 0; i < values.size(); ++i) {
    const Index slot = best.slot(elapsed[i]) + 1;
    sums[slot] += values[i], counts[slot] += 1;
  }
  for (Vector* both : {&sums, &counts}) {
    both->tail(best.slots) = both->segment(1, best.slots);
    for (Index j = 1; j < both->size(); ++j) (*both)[j] += (*both)[j - 1];
  }
  for (Index w = 0; w < length(kWidths) && 5 * kWidths[w] < best.slots; ++w)
    for (Index j = 0; j < best.slots; ++j) {
      const double count = counts[j + kWidths[w]] - counts[j];
      const double score = (sums[j] - sums[j + kWidths[w]]) / (noise[w] * std::sqrt(count + 1e-9));
      if (score > best.score) best.score = score, best.first = j, best.width = kWidths[w];
    }
  return best;
}

}  // namespace

Train find_train(const Problem& problem, const Vector& residual, const Rows& rows) {
  constexpr double kFound = 7.5;  // sigma; noise reaches about 6 in the boxes that are tried
  const Vector elapsed = take(problem.time, rows).array() - problem.time[0];
  const Vector values = take(residual, rows);
  const double span = problem.time[problem.size() - 1] - problem.time[0];
  const double lowest = std::max(2.5 / span, 1 / kLongestPeriod);  // for three dips
  if (lowest * kShortestPeriod >= 1) return {};

  std::array<double, kWidths.size()> noise;
  for (Index w = 0; w < length(kWidths); ++w) {
    const Index size = std::min(std::max<Index>(kWidths[w] * problem.bin / 2, 1), values.size());
    noise[w] = std::max(
        {robust_sigma(bin_means(values, size)) * std::sqrt(size), robust_sigma(values), 1e-7});
  }
  Spectrum spectrum(problem.time);
  const Vector power = spectrum.over_mean(Spectrum::power(spectrum.analyse(residual, rows)));
  Box best;
  for (const double peak : comb_peaks(power, spectrum.spacing(), lowest, 1 / kShortestPeriod))
    for (const double frequency : {peak, peak / 2, 2 * peak}) {
      if (frequency < lowest) continue;
      constexpr int kSteps = 6;  // either way, each of which moves the last dip by a slot
      for (int step = -kSteps; step <= kSteps; ++step) {
        const Box box = deepest(elapsed, values, frequency * (1 + step * kSlot / span), noise);
        if (box.score > best.score) best = box;
      }
    }
  if (best.score < kFound) return {};
  return {best.frequency, rows_where(problem.size(), [&](Index i) {
            return (best.slot(problem.time[i] - problem.time[0]) - best.first + best.slots) %
                       best.slots <
                   best.width;
          })};
}

void add_train(std::vector<Train>& trains, Train train, Index bin) {
  for (Train& known : trains) {
    const auto beside = [&](Index row) {
      const auto next = std::lower_bound(known.rows.begin(), known.rows.end(), row - 3 * bin);
      return next != known.rows.end() && *next <= row + 3 * bin;
    };
    if (4 * std::count_if(train.rows.begin(), train.rows.end(), beside) < 3 * length(train.rows))
      continue;
    Rows both;
    std::set_union(known.rows.begin(), known.rows.end(), train.rows.begin(), train.rows.end(),
                   std::back_inserter(both));
    known.rows = std::move(both);
    return;
  }
  trains.push_back(std::move(train));
}

}  // namespace everest::detail
