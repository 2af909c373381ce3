#include "transits/folding.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

// The floats that merging these rows needs, with its result. A half is read up to the other's rows
// further on, so the later half is wider.
Index folding_room(Index rows, Index width) {
  if (rows == 1) return 0;
  const Index head = rows / 2;
  return (rows + head) * width + folding_room(rows - head, width + head);
}

}  // namespace

Folder::Folder(Eigen::Ref<const Eigen::ArrayXf> table)
    : size_(table.size()), table_(Eigen::ArrayXf::Zero(3 * size_ + 8)) {
  table_.head(size_) = table;
}

Index Folder::fold(Index base) {
  const Index rows = std::max<Index>((size_ + base - 1) / base, 2);
  base_ = base;
  scratch_.resize(std::max(length(scratch_), folding_room(rows, base + 1)));
  merge(0, rows, base + 1, 0);
  return rows - 1;
}

// (rows, width) Row s sums the events from `first` on, the last of them s steps late. It is written
// at `at` in the scratch, and what follows there is overwritten.
const float* Folder::merge(Index first, Index rows, Index width, Index at) {
  if (rows == 1) return table_.data() + first * base_;
  const Index head = rows / 2, tail = rows - head, wider = width + head;
  const float* early = merge(first, head, width, at + rows * width);
  const float* late = merge(first + head, tail, wider, at + (rows + head) * width);
  using Row = Eigen::Map<const Eigen::ArrayXf>;
  float* const out = scratch_.data() + at;
  const double share = 1.0 / (rows - 1);
  for (Index s = 0; s < rows; ++s) {
    const Index in_head = static_cast<Index>(s * (head - 1) * share + 0.5);
    const Index in_tail = static_cast<Index>(s * (tail - 1) * share + 0.5);
    Eigen::ArrayXf::Map(out + s * width, width) =
        Row(early + in_head * width, width) + Row(late + in_tail * wider + s - in_tail, width);
  }
  return out;
}

}  // namespace everest::detail
