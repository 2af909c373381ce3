// The matrix products of linalg.hpp for AVX2 and AVX-512, on Eigen's vector packets.
//
// The fit's products are a tall matrix against a few dozen columns. Eigen's general product copies
// large blocks of both operands first, which for those shapes takes about as long as the arithmetic
// (the kernel benchmark times both). Here the tall one is copied a strip at a time, and the next
// strip is fetched from memory during the arithmetic.
#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>

#include "numerics/linalg.hpp"
#include "numerics/profile.hpp"

#ifdef EVEREST_OWN_PRODUCTS
namespace everest::detail {
namespace {

namespace simd = Eigen::internal;
using Packet = simd::packet_traits<double>::type;
constexpr Index kWidth = simd::packet_traits<double>::size;

// A tile of the result stays in registers: AVX-512 has 32 of them, AVX2 has 16.
constexpr Index kPackets = 3, kTileRows = kPackets * kWidth;
constexpr Index kTileColumns = kWidth;
// Columns of the result at a time, so that their part of b stays in the second-level cache.
constexpr Index kBlockColumns = 240;
constexpr Index kDepth = 192;  // terms of the sum taken at a time
constexpr Index kSteps = 4;    // of those terms between two tests of the loop's end

#define EVEREST_UNROLLED _Pragma("GCC unroll 8")
#define EVEREST_INLINED __attribute__((always_inline))
#define EVEREST_PREFETCH(address) __builtin_prefetch(address, 0, 2)  // to the second level

// Element (i, k) is data[i * row_stride + k * depth_stride], k being the index summed over. One of
// the strides is 1.
struct Operand {
  const double* data;
  Index rows, depth, row_stride, depth_stride;

  Operand block(Index row, Index most_rows, Index k, Index most_depth) const {
    return {data + row * row_stride + k * depth_stride, std::min(most_rows, rows - row),
            std::min(most_depth, depth - k), row_stride, depth_stride};
  }
};

Operand plain(const View& a) { return {a.data(), a.rows(), a.cols(), 1, a.outerStride()}; }
Operand transposed(const View& a) { return {a.data(), a.cols(), a.rows(), a.outerStride(), 1}; }

// Copies up to kRows rows into (depth, kRows), the order in which a tile reads them. Missing rows
// are zero. Only an operand whose row_stride is 1 can have a power above 1.
template <Index kRows>
void pack(const Operand a, int power, double* to) {
  using Column = Eigen::Array<double, kRows, 1>;
  Index k = 0;
  for (; a.row_stride == 1 && a.rows == kRows && k < a.depth; ++k) {
    const Eigen::Map<const Column> x(a.data + k * a.depth_stride);
    Eigen::Map<Column> packed(to + k * kRows);
    if (power == 1) packed = x;
    if (power == 2) packed = x.square();
    if (power == 3) packed = x.cube();
  }
  for (; a.rows == kRows && kRows % kWidth == 0 && k + kWidth <= a.depth; k += kWidth) {
    for (Index i = 0; i < kRows; i += kWidth) {
      simd::PacketBlock<Packet, kWidth> square;
      EVEREST_UNROLLED
      for (Index j = 0; j < kWidth; ++j)
        square.packet[j] = simd::ploadu<Packet>(a.data + (i + j) * a.row_stride + k);
      simd::ptranspose(square);
      EVEREST_UNROLLED
      for (Index j = 0; j < kWidth; ++j) simd::pstore(to + (k + j) * kRows + i, square.packet[j]);
    }
  }
  if (a.rows < kRows) std::fill(to, to + a.depth * kRows, 0.0);
  for (; k < a.depth; ++k) {
    for (Index i = 0; i < a.rows; ++i) {
      const double x = a.data[i * a.row_stride + k * a.depth_stride];
      to[k * kRows + i] = power == 1 ? x : power == 2 ? x * x : x * x * x;
    }
  }
}

void add_part(double* to, Index count, const Packet& packet) {
  alignas(64) double values[kWidth];
  simd::pstore(values, packet);
  for (Index i = 0; i < count; ++i) to[i] += values[i];
}

// Memory to fetch into the cache while a tile is summed: kSteps places that are `gap` apart, and
// move on by `stride` after every kSteps terms.
struct Fetch {
  Fetch(const double* first, Index gap_doubles = 0, Index stride_doubles = 0)
      : from(reinterpret_cast<std::uintptr_t>(first)),
        gap(sizeof(double) * gap_doubles),
        stride(sizeof(double) * stride_doubles) {}
  std::uintptr_t from, gap, stride;  // no pointer, since the last step leads out of the array
};

// A strip's tiles take turns to fetch the next strip: each a cache line of every column, or a few
// whole rows.
Fetch share(const Operand& next, Index turn) {
  const Index stride = kSteps * next.depth_stride;
  if (next.row_stride == 1 && 8 * turn < next.rows + 7)
    return {next.data + std::min(8 * turn, next.rows - 1), next.depth_stride, stride};
  if (next.row_stride > 1 && kSteps * (turn + 1) <= next.rows)
    return {next.data + kSteps * turn * next.row_stride, next.row_stride, stride};
  return {next.data};
}

// c (rows, columns) += scale strip tile^T, both being packed. The rows fill kUsed packets.
template <Index kUsed>
void add_tile(double* c, Index c_stride, Index rows, Index columns, double scale,
              const double* strip, const double* tile, Index depth, Fetch fetch) {
  for (Index j = 0; j < columns; ++j) {
    EVEREST_UNROLLED
    for (Index i = 0; i < kUsed * kWidth; i += 8) EVEREST_PREFETCH(c + j * c_stride + i);
  }
  Packet sum[kTileColumns][kUsed];
  EVEREST_UNROLLED
  for (Index j = 0; j < kTileColumns; ++j) {
    EVEREST_UNROLLED
    for (Index p = 0; p < kUsed; ++p) sum[j][p] = simd::pset1<Packet>(0);
  }
  const auto step = [&](Index k) EVEREST_INLINED {
    Packet a[kUsed];
    EVEREST_UNROLLED
    for (Index p = 0; p < kUsed; ++p)
      a[p] = simd::pload<Packet>(strip + k * kTileRows + p * kWidth);
    EVEREST_UNROLLED
    for (Index j = 0; j < kTileColumns; ++j) {
      const Packet factor = simd::pset1<Packet>(tile[k * kTileColumns + j]);
      EVEREST_UNROLLED
      for (Index p = 0; p < kUsed; ++p) sum[j][p] = simd::pmadd(a[p], factor, sum[j][p]);
    }
  };
  Index k = 0;
  for (; k + kSteps <= depth; k += kSteps, fetch.from += fetch.stride) {
    EVEREST_UNROLLED
    for (Index i = 0; i < kSteps; ++i) {
      EVEREST_PREFETCH(reinterpret_cast<const double*>(fetch.from + i * fetch.gap));
      step(k + i);
    }
  }
  for (; k < depth; ++k) step(k);
  const Packet factor = simd::pset1<Packet>(scale);
  EVEREST_UNROLLED
  for (Index j = 0; j < kTileColumns; ++j) {
    if (j == columns) return;
    EVEREST_UNROLLED
    for (Index p = 0; p < kUsed; ++p) {
      double* const to = c + j * c_stride + p * kWidth;
      if ((p + 1) * kWidth <= rows) {
        simd::pstoreu(to, simd::pmadd(factor, sum[j][p], simd::ploadu<Packet>(to)));
      } else {
        add_part(to, rows - p * kWidth, simd::pmul(factor, sum[j][p]));
      }
    }
  }
}

// c += scale a b^T, with a and b raised elementwise to `power`.
struct Product {
  double scale;
  Operand a, b;
  bool lower = false;  // only the tiles that reach c's lower triangle
  int power = 1;
};

// One block of the sum and of c's columns, the first of which is `first`.
void add_block(MutableView& c, const Product& block, Index first) {
  const auto& [scale, a, b, lower, power] = block;
  alignas(64) double strip[kDepth * kTileRows];
  struct alignas(64) Tiles {
    double values[kDepth * kBlockColumns];
  };
  thread_local const std::unique_ptr<Tiles> buffer(new Tiles);
  double* const tiles = buffer->values;
  for (Index j = 0; j < b.rows; j += kTileColumns)
    pack<kTileColumns>(b.block(j, kTileColumns, 0, b.depth), power, tiles + j * b.depth);
  for (Index i = lower ? first : 0; i < a.rows; i += kTileRows) {
    const Operand part = a.block(i, kTileRows, 0, a.depth);
    pack<kTileRows>(part, power, strip);
    const Index columns = lower ? std::min(i + part.rows - first, b.rows) : b.rows;
    const Operand next = a.block(std::min(i + kTileRows, a.rows - 1), kTileRows, 0, a.depth);
    for (Index j = 0; j < columns; j += kTileColumns) {
      // The packets above the diagonal, and those beyond the last row, are left out.
      constexpr std::array kAdders{add_tile<1>, add_tile<2>, add_tile<kPackets>};
      const Index skip = lower ? std::max<Index>(first + j - i, 0) / kWidth * kWidth : 0,
                  rows = part.rows - skip;
      kAdders[(rows - 1) / kWidth](&c(i + skip, first + j), c.outerStride(), rows,
                                   std::min(kTileColumns, b.rows - j), scale, strip + skip,
                                   tiles + j * b.depth, b.depth, share(next, j / kTileColumns));
    }
  }
}

void add_product(MutableView& c, const Product& whole) {
  const auto& [scale, a, b, lower, power] = whole;
  eigen_assert(c.rows() == a.rows && c.cols() == b.rows && a.depth == b.depth);
  profile.flops[profile.stage] += (lower ? 1.0 : 2.0) * a.rows * b.rows * a.depth;
  const Index passes = (a.depth + kDepth - 1) / kDepth;
  const Index depth = passes ? (a.depth + passes - 1) / passes : 0;
  for (Index k = 0; k < a.depth; k += depth)
    for (Index j = 0; j < b.rows; j += kBlockColumns)
      add_block(
          c,
          {scale, a.block(0, a.rows, k, depth), b.block(j, kBlockColumns, k, depth), lower, power},
          j);
}

}  // namespace

void add_outer(MutableView c, double scale, View a, View b, int power) {
  add_product(c, {scale, plain(a), plain(b), false, power});
}

void add_inner(MutableView c, double scale, View a, View b) {
  if (b.cols() > 2) return add_product(c, {scale, transposed(a), transposed(b)});
  for (Index i = 0; i < a.cols(); ++i)  // too few columns to repay the copy
    for (Index j = 0; j < b.cols(); ++j) c(i, j) += scale * a.col(i).dot(b.col(j));
}

void add_gram(MutableView c, double scale, View a) {
  add_product(c, {scale, transposed(a), transposed(a), true});
}

void add_outer_gram(MutableView c, double scale, View a) {
  add_product(c, {scale, plain(a), plain(a), true});
}

void add_times(MutableView c, double scale, View a, View b) {
  if (b.cols() > 2) return add_product(c, {scale, plain(a), transposed(b)});
  for (Index k = 0; k < a.cols(); ++k)
    for (Index j = 0; j < b.cols(); ++j) c.col(j) += scale * b(k, j) * a.col(k);
}

}  // namespace everest::detail
#endif
