// Cutting a light curve into segments, and joining their models again.
#pragma once

#include "model/problem.hpp"

namespace everest::detail {

using Breakpoints = std::vector<std::size_t>;

// A segment owns the rows [begin, end) and is fitted on the wider [padded_begin, padded_end).
struct Segment {
  Index padded_begin, begin, end, padded_end;

  Rows select(const Rows& rows) const;  // those in the padded range
};

// Breaks at long gaps, then into parts of a good size, where the star moves least.
Breakpoints find_breakpoints(const Problem& problem, const Rows& usable);

// Checks the breakpoints and adds the last row if it is absent.
Breakpoints complete_breakpoints(Breakpoints breakpoints, Index cadences);

// Merges each segment that has too few usable rows into the one beside it.
Breakpoints merge_sparse_segments(const Breakpoints& breakpoints, const Rows& usable);

std::vector<Segment> lay_out(const Breakpoints& breakpoints, const Rows& usable, Index bin);

// One segment's model: values (rows, m) at some rows of the light curve.
struct Piece {
  Rows rows;
  Matrix values;
};

// Joins the pieces into (n, m), NaN at rows that they lack. Each is shifted to meet the one before
// it at the last fitted row before the break; or, with `blend`, to match its mean over the fitted
// rows of their overlap, across which one then fades into the other.
Matrix stitch(const std::vector<Segment>& segments, const std::vector<Piece>& pieces,
              const Flags& flags, bool blend);

// (n) Each row's value in the piece of the segment that owns it; 0 at rows that they lack.
Vector owned(const std::vector<Segment>& segments, const std::vector<Piece>& pieces);

}  // namespace everest::detail
