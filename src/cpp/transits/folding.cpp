#include "transits/folding.hpp"

#include <algorithm>
#include <utility>

namespace everest::detail {
namespace {

constexpr Index kLanes = 16;  // floats in a cache line
using Lanes = Eigen::Array<float, kLanes, 1>;

Index whole_lanes(Index count) { return (count + kLanes - 1) / kLanes * kLanes; }

// A cyclic row ends with a copy of its start, so that it can be read from any place.
void repeat_start(float* row, Index plane, Index width) {
  for (float* const start : {row, row + plane}) {
    if (width >= kLanes) Lanes::Map(start + width) = Lanes::Map(start);
    for (Index i = 0; width < kLanes && i < kLanes; ++i) start[width + i] = start[i];
  }
}

// Row `row` of the sums of `rows` is that of the first half, plus a shifted one of the second.
struct Halves {
  Halves(Index rows, Index row) {
    const double share = static_cast<double>(row) / (rows - 1);
    early = static_cast<Index>((rows / 2 - 1) * share + 0.5);
    late = static_cast<Index>((rows - rows / 2 - 1) * share + 0.5);
    shift = row - late;
  }
  Index early, late, shift;
};

struct Term {
  const float* row;
  Index plane, at;
};

template <bool kCyclic, class Take, std::size_t... kOthers>
EIGEN_ALWAYS_INLINE void add_terms(const std::array<Term, 4>& terms, Index width, Take take,
                                   std::index_sequence<kOthers...>) {
  const Term first = terms[0];
  Term others[] = {terms[1 + kOthers]...};
  const Index step = kCyclic && width <= kLanes ? kLanes % width : kLanes;
  for (Index i = 0; i < width; i += kLanes) {
    Lanes numerator = Lanes::Map(first.row + i),
          denominator = Lanes::Map(first.row + first.plane + i);
    const auto next = [&](Term& term) {
      numerator += Lanes::Map(term.row + term.at);
      denominator += Lanes::Map(term.row + term.plane + term.at);
      term.at += step;
      if (kCyclic) term.at -= term.at >= width ? width : 0;
    };
    (next(others[kOthers]), ...);
    take(i, numerator, denominator);
  }
}

}  // namespace

Folder::Folder(const Eigen::ArrayXf& numerator, const Eigen::ArrayXf& denominator, bool cyclic)
    : cyclic_(cyclic),
      size_(numerator.size()),
      // The last row may start at the end, and each level of the fold reads a little further.
      table_(Eigen::ArrayXXf::Zero(3 * size_ + 64 * kLanes, 2)) {
  table_.topRows(size_) << numerator, denominator;
}

Index Folder::padded(Index width) const { return whole_lanes(width + (cyclic_ ? kLanes : 0)); }

// The floats that the quarters of these rows need, at most.
Index Folder::room(Index rows, Index width) const {
  if (rows == 1) return 0;
  const Index widest = cyclic_ ? width : whole_lanes(width + rows);
  return 2 * rows * padded(widest) + room((rows + 3) / 4, widest);
}

Index Folder::fold(Index base) {
  const Index rows = std::max<Index>((size_ + base - 1) / base, 2);
  const Index width = cyclic_ ? base : whole_lanes(base + 1);
  base_ = base;
  if (const Index needed = room(rows, width); needed > scratch_.size())
    scratch_.resize(needed + needed / 4);
  top_ = split(0, rows, width, scratch_.data());
  return rows - 1;
}

double Folder::period(Index trial) const {
  const double drift = static_cast<double>(trial) / (top_.rows - 1);  // steps for each row
  // A cyclic train skips a row whenever it comes back, so it has fewer events than rows.
  return cyclic_ ? base_ / (1 - drift / base_) : base_ + drift;
}

// Merges each quarter of the rows from `first` on, into the scratch from `free` on.
Folder::Quarters Folder::split(Index first, Index rows, Index width, float* free) {
  Quarters parts{{}, rows, 0, width};
  Index before = 0;
  for (const Index half : {rows / 2, rows - rows / 2}) {
    for (const Index count : {half / 2, half - half / 2}) {
      if (count == 0) continue;
      // A quarter is shifted by up to the rows before it.
      const Index wider = cyclic_ ? width : whole_lanes(width + before);
      const Block block = parts.blocks[parts.count++] = merge(first + before, count, wider, free);
      if (block.data == free) free += 2 * count * block.plane;
      before += count;
    }
  }
  return parts;
}

Folder::Block Folder::merge(Index first, Index rows, Index width, float* out) {
  if (rows == 1 && !cyclic_) return {&table_(first * base_, 0), 1, table_.rows()};
  const Index plane = padded(width);
  if (rows == 1) {
    for (const Index j : {0, 1}) std::copy_n(&table_(first * base_, j), width, out + j * plane);
    repeat_start(out, plane, width);
    return {out, 1, plane};
  }
  const Quarters parts = split(first, rows, width, out + 2 * rows * plane);
  for (Index s = 0; s < rows; ++s) store(parts, s, out + 2 * s * plane, plane);
  return {out, rows, plane};
}

// Calls take(place, numerators, denominators) for each few places of that row of the sums.
template <class Take>
EIGEN_ALWAYS_INLINE void Folder::add(const Quarters& parts, Index row, Take take) const {
  std::array<Term, 4> terms{};
  Index count = 0;
  const auto term = [&](Index s, Index shift) {
    const Block& block = parts.blocks[count];
    if (cyclic_ && shift >= parts.width) shift %= parts.width;
    terms[count++] = {block.data + 2 * s * block.plane, block.plane, shift};
  };
  const auto half = [&](Index rows, Index s, Index shift) {
    if (rows == 1) return term(0, shift);
    const Halves quarters(rows, s);
    term(quarters.early, shift), term(quarters.late, shift + quarters.shift);
  };
  const Halves halves(parts.rows, row);
  half(parts.rows / 2, halves.early, 0);
  half(parts.rows - parts.rows / 2, halves.late, halves.shift);
  const auto run = [&](auto others) {
    if (cyclic_) return add_terms<true>(terms, parts.width, take, others);
    add_terms<false>(terms, parts.width, take, others);
  };
  if (count == 2) run(std::make_index_sequence<1>());
  if (count == 3) run(std::make_index_sequence<2>());
  if (count == 4) run(std::make_index_sequence<3>());
}

void Folder::store(const Quarters& parts, Index row, float* out, Index plane) const {
  add(parts, row, [=](Index i, const Lanes& numerator, const Lanes& denominator) {
    Lanes::Map(out + i) = numerator, Lanes::Map(out + plane + i) = denominator;
  });
  if (cyclic_) repeat_start(out, plane, parts.width);
}

bool Folder::may_exceed(Index trial, float snr, float least) const {
  const float square = snr * snr;
  Lanes excess = Lanes::Zero();
  add(top_, trial, [&excess, square](Index, const Lanes& numerator, const Lanes& denominator) {
    excess = excess.max(numerator * numerator.abs() - square * denominator);
  });
  const Eigen::Array4f fourth = Eigen::Array44f::Map(excess.data()).rowwise().maxCoeff();
  return fourth.maxCoeff() >= square * least;
}

Eigen::Ref<const Eigen::ArrayXXf> Folder::sums(Index trial) {
  if (sums_.rows() < padded(top_.width)) sums_.resize(2 * padded(top_.width), 2);
  store(top_, trial, sums_.data(), sums_.rows());
  return sums_.topRows(cyclic_ ? base_ : base_ + 1);
}

}  // namespace everest::detail
