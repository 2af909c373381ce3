// The fast folding algorithm (Staelin 1969): sums of a table over all periods between two whole
// numbers of its steps, in m log m additions of rows where each on its own would take m^2.
//
// The time goes into moving rows through the caches. So two of the algorithm's levels are added at
// once, and the last sums are tested as they are made and never stored.
#pragma once

#include <array>

#include "numerics/linalg.hpp"

namespace everest::detail {

class Folder {
 public:
  // If `cyclic`, a train that drifts past the end of a row comes back at its start. That misplaces
  // events by up to a step, but the rows need not grow with the drift, which in years of data is
  // many times a short period.
  Folder(const Eigen::ArrayXf& numerator, const Eigen::ArrayXf& denominator, bool cyclic = false);

  // Folds on every period from `base` steps to one more, and returns how many there are. In trial s
  // the last row drifts by s steps.
  Index fold(Index base);
  double period(Index trial) const;  // in steps
  // False only if no train of that trial has numerator / sqrt(denominator + least) above `snr`.
  bool may_exceed(Index trial, float snr, float least) const;
  // (places of the first event, 2) A trial's numerators and denominators, until the next call.
  Eigen::Ref<const Eigen::ArrayXXf> sums(Index trial);

 private:
  // The sums of `rows` rows of the table. In row s the last of them is s steps late.
  struct Block {
    const float* data;
    Index rows;
    Index plane;  // from a numerator to its denominator; the next row is as far again
  };
  struct Quarters {
    std::array<Block, 4> blocks;  // one, or else two, for each half
    Index rows, count, width;
  };

  Index padded(Index width) const;
  Index room(Index rows, Index width) const;
  Quarters split(Index first, Index rows, Index width, float* free);
  Block merge(Index first, Index rows, Index width, float* out);
  void store(const Quarters& parts, Index row, float* out, Index plane) const;
  template <class Take>
  void add(const Quarters& parts, Index row, Take take) const;

  bool cyclic_;
  Index size_, base_ = 0;
  Eigen::ArrayXXf table_;  // (epochs and zeros after them, 2)
  Eigen::ArrayXf scratch_;
  Eigen::ArrayXXf sums_;
  Quarters top_{};
};

}  // namespace everest::detail
