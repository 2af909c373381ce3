#include "masking/segments.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

constexpr Index kLongCadenceSize = 1900, kShortCadenceSize = 3700;  // rows in a good segment
constexpr Index kFewestInSegment = 100;
constexpr Index kPadding = 100, kShortCadencePadding = 300;

// How many of the rows come before `row`.
Index position(const Rows& rows, Index row) {
  return std::lower_bound(rows.begin(), rows.end(), row) - rows.begin();
}

Rows slice(const Rows& rows, Index begin, Index end) {
  return {rows.begin() + begin, rows.begin() + end};
}

// The position in `usable`, within `reach` of `middle`, around which the image changes least.
Index steadiest(const Problem& problem, const Rows& usable, Index middle, Index reach) {
  constexpr Index kHalfWindow = 100;  // two days: several thruster cycles
  Index best = middle;
  double least = kInfinity;
  for (Index at = middle - reach; at <= middle + reach; at += kHalfWindow / 4) {
    const Matrix x = problem.fractions(slice(usable, at - kHalfWindow, at + kHalfWindow));
    const double motion = (x.rowwise() - x.colwise().mean()).cwiseAbs().sum();
    if (motion > 0 && motion < least) least = motion, best = at;
  }
  return best;
}

}  // namespace

Rows Segment::select(const Rows& rows) const {
  return slice(rows, position(rows, padded_begin), position(rows, padded_end));
}

Breakpoints find_breakpoints(const Problem& problem, const Rows& usable) {
  const bool short_cadence = problem.bin > 1;
  const Index size = short_cadence ? kShortCadenceSize : kLongCadenceSize;
  const double long_gap = short_cadence ? 0.2 : 1.0;  // days
  const Index count = length(usable), fewest = size / 6;

  Rows ends;  // of the stretches between long gaps, as positions in `usable`
  for (Index i = fewest; i <= count - fewest; ++i) {
    const bool gap = problem.time[usable[i]] - problem.time[usable[i - 1]] > long_gap;
    if (gap && (ends.empty() || i - ends.back() >= fewest)) ends.push_back(i);
  }
  ends.push_back(count);

  Breakpoints breakpoints;
  Index begin = 0;
  for (const Index end : ends) {
    const Index parts = std::max<Index>(1, (end - begin + size / 2) / size);
    for (Index k = 1; k <= parts; ++k) {
      Index at = begin + (end - begin) * k / parts;
      if (k < parts && !short_cadence) at = steadiest(problem, usable, at, size / 6);
      breakpoints.push_back(usable[at - 1]);
    }
    begin = end;
  }
  breakpoints.back() = problem.size() - 1;
  return breakpoints;
}

Breakpoints complete_breakpoints(Breakpoints breakpoints, Index cadences) {
  const auto last = static_cast<std::size_t>(cadences - 1);
  for (std::size_t i = 0; i < breakpoints.size(); ++i) {
    require(breakpoints[i] <= last, "breakpoint " + std::to_string(breakpoints[i]) +
                                        " is beyond the last row, " + std::to_string(last));
    require(i == 0 || breakpoints[i] > breakpoints[i - 1], "breakpoints must be ascending");
  }
  if (breakpoints.empty() || breakpoints.back() < last) breakpoints.push_back(last);
  return breakpoints;
}

Breakpoints merge_sparse_segments(const Breakpoints& breakpoints, const Rows& usable) {
  Breakpoints merged;
  Index begin = 0;
  for (const std::size_t row : breakpoints) {
    const Index end = position(usable, static_cast<Index>(row) + 1);
    if (end - begin < kFewestInSegment || length(usable) - end < kFewestInSegment) continue;
    merged.push_back(row);
    begin = end;
  }
  merged.push_back(breakpoints.back());
  return merged;
}

std::vector<Segment> lay_out(const Breakpoints& breakpoints, const Rows& usable, Index bin) {
  const Index n = static_cast<Index>(breakpoints.back()) + 1;
  const Index padding = bin > 1 ? kShortCadencePadding : kPadding;
  std::vector<Segment> segments;
  Index begin = 0;
  for (const std::size_t row : breakpoints) {
    const Index end = static_cast<Index>(row) + 1;
    // Padding that falls into a gap or a mask reaches on, until a quarter of it is usable.
    const Index before = usable[std::max<Index>(position(usable, begin) - padding / 4, 0)];
    const Index after = usable[std::min(position(usable, end) + padding / 4, length(usable)) - 1];
    segments.push_back({std::max<Index>(std::min(begin - padding, before), 0), begin, end,
                        std::min(std::max(end + padding, after + 1), n)});
    begin = end;
  }
  return segments;
}

Matrix stitch(const std::vector<Segment>& segments, const std::vector<Piece>& pieces,
              const Flags& flags, bool blend) {
  Matrix joined = Matrix::Constant(length(flags), pieces[0].values.cols(), kNaN);
  Index filled = 0;  // the rows before this hold the earlier pieces, their padding included
  for (Index s = 0; s < length(segments); ++s) {
    const auto& [rows, values] = pieces[s];
    const Index overlap = position(rows, filled), own = position(rows, segments[s].begin);
    Rows anchors = rows_where(overlap, [&, &rows = rows](Index i) { return !flags[rows[i]]; });
    if (!blend && !anchors.empty())
      anchors = {anchors[std::max<Index>(position(anchors, own) - 1, 0)]};
    Eigen::RowVectorXd shift = Eigen::RowVectorXd::Zero(joined.cols());
    for (const Index i : anchors) shift += (joined.row(rows[i]) - values.row(i)) / length(anchors);

    for (Index i = blend ? 0 : own; i < length(rows); ++i) {
      auto row = joined.row(rows[i]);
      if (blend && i < overlap) {
        row += (i + 1.0) / (overlap + 1.0) * (values.row(i) + shift - row);
      } else {
        row = values.row(i) + shift;
      }
    }
    filled = segments[s].padded_end;
  }
  return joined;
}

Vector owned(const std::vector<Segment>& segments, const std::vector<Piece>& pieces) {
  Vector joined = Vector::Zero(segments.back().end);
  for (Index s = 0; s < length(segments); ++s) {
    const auto& [rows, values] = pieces[s];
    for (Index i = position(rows, segments[s].begin); i < position(rows, segments[s].end); ++i)
      joined[rows[i]] = values(i, 0);
  }
  return joined;
}

}  // namespace everest::detail
