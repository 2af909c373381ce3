#include "masking/masking.hpp"

#include <algorithm>

#include "masking/outliers.hpp"

namespace everest::detail {

Masking::Masking(const Problem& problem, const Options& options)
    : flags(problem.flags),
      blend(problem.bin > 1 || options.method == Method::kJoint),
      problem_(problem),
      pld_order_(options.pld_order) {
  // Transits that are to be fitted are masked until the final solve.
  for (Index i = 0; i < problem.size(); ++i) {
    flags[i] &= ~kOutlier;
    if (problem.faint[i] || !problem.transit_shapes.row(i).isZero(0)) flags[i] |= kOutlier;
    if (!flags[i]) flags[i] = problem.events[i];
  }
  candidates = unflagged(flags);
  require(length(candidates) >= kFewestCadences,
          "too few cadences are left outside the transits and above zero flux: " +
              std::to_string(candidates.size()));
  breakpoints_ = merge_sparse_segments(
      options.breakpoints.empty() ? find_breakpoints(problem, candidates)
                                  : complete_breakpoints(options.breakpoints, problem.size()),
      candidates);
  segments = lay_out(breakpoints_, candidates, problem.bin);
  for (const Segment& segment : segments) rows.push_back(segment.select(candidates));
  set_mask(gross_outliers(take(problem.data, candidates), problem.sigma()));
}

Flags Masking::mask() const {
  Flags mask;
  for (const Index row : candidates) mask.push_back(flags[row]);
  return mask;
}

void Masking::set_mask(const Flags& mask) {
  const Rows kept = unflagged(mask);
  if (length(kept) < std::max(kFewestCadences, length(mask) / 3)) return;
  for (Index i = 0; i < length(mask); ++i) flags[candidates[i]] = mask[i];
  // A segment that is wild throughout is fitted as it is.
  for (const Rows& own : rows)
    if (length(unmasked_positions(own, flags)) < kFewestCadences)
      for (const Index row : own) flags[row] = 0;
}

Result Masking::result() const {
  Result result;
  result.flags = flags;
  for (Index i = 0; i < problem_.size(); ++i)
    if (!problem_.faint[i] && !problem_.transit_shapes.row(i).isZero(0))
      result.flags[i] &= ~kOutlier;
  result.hyperparameters.breakpoints = breakpoints_;
  result.hyperparameters.pld_order = pld_order_;
  result.hyperparameters.blend_joins = blend;
  result.hyperparameters.scale_in_dips = true;
  return result;
}

}  // namespace everest::detail
