#include "planets/windows.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

// The number of the transit that is within reach of this time, or NaN.
double cycle_near(const Ephemeris& planet, double time) {
  const double cycle = planet.period > 0 ? std::round((time - planet.t0) / planet.period) : 0;
  return std::abs(time - planet.t0 - cycle * planet.period) <= planet.reach ? cycle : kNaN;
}

}  // namespace

Windows::Windows(const LikelihoodTerms& terms, const std::vector<Ephemeris>& planets,
                 Workers& workers)
    : blocks(terms.parts.size()), cycles(planets.size()) {
  for (Index p = 0; p < length(planets); ++p) {
    for (const double time : terms.time)
      if (const double cycle = cycle_near(planets[p], time); !std::isnan(cycle))
        cycles[p].push_back(cycle);
    std::sort(cycles[p].begin(), cycles[p].end());
    cycles[p].erase(std::unique(cycles[p].begin(), cycles[p].end()), cycles[p].end());
  }
  workers.for_each(length(blocks), [&](Index b) {
    const LikelihoodTerms::Part& part = terms.parts[b];
    Rows rows;
    std::copy_if(part.used.begin(), part.used.end(), std::back_inserter(rows), [&](Index i) {
      return std::any_of(planets.begin(), planets.end(), [&](const Ephemeris& planet) {
        return !std::isnan(cycle_near(planet, part.time[i]));
      });
    });
    Block& block = blocks[b] = {part.season,
                                part.exposure,
                                take(part.time, rows),
                                take(part.solved, rows),
                                part.covariance.precision(rows),
                                {}};
    for (Index p = 0; p < length(planets); ++p) {
      double last = kNaN;
      for (Index i = 0; i < length(rows); ++i) {
        const double cycle = cycle_near(planets[p], block.time[i]);
        if (std::isnan(cycle)) continue;
        const auto event = std::lower_bound(cycles[p].begin(), cycles[p].end(), cycle);
        if (cycle != last) block.windows.push_back({p, event - cycles[p].begin(), i, i});
        block.windows.back().end = i + 1, last = cycle;
      }
    }
  });
}

std::pair<double, double> products(const Block& block, const Vector& change) {
  static thread_local Rows rows;
  static thread_local std::vector<double> values;
  rows.clear(), values.clear();
  for (Index i = 0; i < change.size(); ++i)
    if (change[i] != 0) rows.push_back(i), values.push_back(change[i]);
  const Index* const at = rows.data();
  const double* const d = values.data();
  double linear = 0, square = 0;
  for (Index j = 0, count = length(rows); j < count; ++j) {
    const double* const column = &block.precision(0, at[j]);
    std::array<double, 4> sums{};  // several, so that no addition waits for the last
    Index i = 0;
    for (; i + 4 <= j; i += 4)
      for (int lane = 0; lane < 4; ++lane) sums[lane] += column[at[i + lane]] * d[i + lane];
    for (; i < j; ++i) sums[0] += column[at[i]] * d[i];
    square += d[j] * (2 * (sums[0] + sums[1] + sums[2] + sums[3]) + column[at[j]] * d[j]);
    linear += d[j] * block.solved[at[j]];
  }
  return {linear, square};
}

}  // namespace everest::detail
