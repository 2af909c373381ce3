// What every search for hyperparameters starts from: the segments, and a mask that it refines.
#pragma once

#include "masking/segments.hpp"

namespace everest::detail {

class Masking {
 public:
  // Finds the breakpoints, and masks the gross outliers.
  Masking(const Problem& problem, const Options& options);

  Flags mask() const;  // the candidates' flags
  // Sets them, unless that would leave too little to fit.
  void set_mask(const Flags& mask);

  // A result with the flags and the segments filled in.
  Result result() const;

  Flags flags;      // (n)
  Rows candidates;  // the rows that clipping may keep or mask
  std::vector<Segment> segments;
  std::vector<Rows> rows;  // each segment's candidates, padding included
  const bool blend;

 private:
  const Problem& problem_;
  Breakpoints breakpoints_;
  int pld_order_;
};

}  // namespace everest::detail
