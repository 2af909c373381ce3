// The fast folding algorithm (Staelin 1969): sums of a table over all periods between two whole
// numbers of its steps, in m log m additions of rows where each on its own would take m^2.
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

class Folder {
 public:
  explicit Folder(Eigen::Ref<const Eigen::ArrayXf> table);

  // Folds on every period from `base` steps to one more. Returns how many there are: trial s has
  // the period base + s / count, and the drift of its last event is s steps.
  Index fold(Index base);
  // (base + 1) The sums of a trial, by the place of the first event.
  Eigen::Map<const Eigen::ArrayXf> sums(Index trial) const {
    return {scratch_.data() + trial * (base_ + 1), base_ + 1};
  }

 private:
  const float* merge(Index first, Index rows, Index width, Index at);

  Index size_, base_ = 0;
  Eigen::ArrayXf table_;  // with zeros after it
  std::vector<float> scratch_;
};

}  // namespace everest::detail
