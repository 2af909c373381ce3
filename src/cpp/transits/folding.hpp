// The fast folding algorithm (Staelin 1969): sums of a table over all periods between two whole
// numbers of its steps, in m log m additions of rows where each on its own would take m^2.
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

class Folder {
 public:
  // If `cyclic`, a train that drifts past the end of a row comes back at its start. That misplaces
  // events by up to a step, but the rows need not grow with the drift, which in years of data is
  // many times a short period.
  explicit Folder(Eigen::Ref<const Eigen::ArrayXf> table, bool cyclic = false);

  // Folds on every period from `base` steps to one more, and returns how many there are. In trial s
  // the last row drifts by s steps.
  Index fold(Index base);
  double period(Index trial) const;  // in steps
  // The sums of a trial, by the place of the first event.
  Eigen::Map<const Eigen::ArrayXf> sums(Index trial) const {
    return {scratch_.data() + trial * width_, width_};
  }

 private:
  const float* merge(Index first, Index rows, Index width, Index at);

  bool cyclic_;
  Index size_, base_ = 0, width_ = 0, trials_ = 0;
  Eigen::ArrayXf table_;  // with zeros after it
  std::vector<float> scratch_;
};

}  // namespace everest::detail
