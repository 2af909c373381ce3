#include "transits/folding.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

// The floats that merging these rows needs, with its result. Unless rows are cyclic, a half is read
// up to the other's rows further on, so the later half is wider.
Index folding_room(Index rows, Index width, bool cyclic) {
  if (rows == 1) return 0;
  const Index head = rows / 2;
  return (rows + head) * width + folding_room(rows - head, width + (cyclic ? 0 : head), cyclic);
}

// Rows are short, so their end is one more packet that overlaps, and no loop over single floats.
inline void add_rows(float* out, const float* one, const float* other, Index count) {
  using Packet = Eigen::Array<float, 8, 1>;
  constexpr Index kSize = Packet::SizeAtCompileTime;
  if (count < kSize) {
    for (Index i = 0; i < count; ++i) out[i] = one[i] + other[i];
    return;
  }
  const auto add = [&](Index i) {
    Packet::Map(out + i) = Packet::Map(one + i) + Packet::Map(other + i);
  };
  for (Index i = 0; i + kSize < count; i += kSize) add(i);
  add(count - kSize);
}

}  // namespace

Folder::Folder(Eigen::Ref<const Eigen::ArrayXf> table, bool cyclic)
    : cyclic_(cyclic), size_(table.size()), table_(Eigen::ArrayXf::Zero(3 * size_ + 8)) {
  table_.head(size_) = table;
}

Index Folder::fold(Index base) {
  const Index rows = std::max<Index>((size_ + base - 1) / base, 2);
  base_ = base, width_ = cyclic_ ? base : base + 1, trials_ = rows - 1;
  scratch_.resize(std::max(length(scratch_), folding_room(rows, width_, cyclic_)));
  merge(0, rows, width_, 0);
  return trials_;
}

double Folder::period(Index trial) const {
  const double drift = static_cast<double>(trial) / trials_;  // steps for each row
  // A cyclic train skips a row whenever it comes back, so it has fewer events than rows.
  return cyclic_ ? base_ / (1 - drift / base_) : base_ + drift;
}

// (rows, width) Row s sums the events from `first` on, the last of them s steps late. It is written
// at `at` in the scratch, and what follows there is overwritten.
const float* Folder::merge(Index first, Index rows, Index width, Index at) {
  if (rows == 1) return table_.data() + first * base_;
  const Index head = rows / 2, tail = rows - head, wider = cyclic_ ? width : width + head;
  const float* early = merge(first, head, width, at + rows * width);
  const float* late = merge(first + head, tail, wider, at + (rows + head) * width);
  const double share = 1.0 / (rows - 1);
  for (Index s = 0, turns = 0; s < rows; ++s) {
    const Index in_head = static_cast<Index>(s * (head - 1) * share + 0.5);
    const Index in_tail = static_cast<Index>(s * (tail - 1) * share + 0.5);
    if (cyclic_ && s - in_tail - turns >= width) turns += width;
    const Index shift = s - in_tail - turns, straight = cyclic_ ? width - shift : width;
    float* const out = scratch_.data() + at + s * width;
    const float *one = early + in_head * width, *other = late + in_tail * wider;
    add_rows(out, one, other + shift, straight);
    add_rows(out + straight, one + straight, other, width - straight);
  }
  return scratch_.data() + at;
}

}  // namespace everest::detail
