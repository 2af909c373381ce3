// The matrix products of linalg.hpp, on Eigen's portable vector packets.
//
// The fit's products are a tall matrix against a few dozen columns. Eigen's general product copies
// both operands first, which for those shapes takes about as long as the arithmetic (the kernel
// benchmark times both). Here one small strip is copied, and the other operand is read in place.
#include <algorithm>
#include <cstring>

#include "linalg.hpp"
#include "profile.hpp"

namespace everest::detail {
namespace {

namespace simd = Eigen::internal;
using Packet = simd::packet_traits<double>::type;
constexpr Index kWidth = simd::packet_traits<double>::size;

// A tile of the result stays in registers: AVX-512 has 32 of them, the other levels 16.
constexpr Index kPackets = 3, kTileRows = kPackets * kWidth;
constexpr Index kTileColumns = kWidth == 8 ? 8 : kWidth == 4 ? 4 : 3;
constexpr Index kBlockColumns =
    336;                       // of the result at a time, so that their part of b stays in cache
constexpr Index kDepth = 192;  // terms of the sum taken at a time

#if defined(__GNUC__)
#define EVEREST_UNROLLED _Pragma("GCC unroll 8")
#define EVEREST_PREFETCH(address) __builtin_prefetch(address, 0, 2)  // to the second level
#else
#define EVEREST_PREFETCH(address) simd::prefetch(address)
#define EVEREST_UNROLLED
#endif

// Element (i, k) is data[i * row_stride + k * depth_stride], k being the index summed over.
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

// Copies up to kTileRows rows so that the tile reads them in order. Missing rows are zero.
void pack(const Operand& a, double* strip) {
  if (a.row_stride == 1 && a.rows == kTileRows) {
    for (Index k = 0; k < a.depth; ++k) {
      EVEREST_UNROLLED
      for (Index i = 0; i < kTileRows; i += kWidth)
        simd::pstore(strip + k * kTileRows + i,
                     simd::ploadu<Packet>(a.data + k * a.depth_stride + i));
    }
    return;
  }
  Index k = 0;
  for (; a.depth_stride == 1 && a.rows == kTileRows && k + kWidth <= a.depth; k += kWidth) {
    for (Index i = 0; i < kTileRows; i += kWidth) {
      simd::PacketBlock<Packet, kWidth> square;
      EVEREST_UNROLLED
      for (Index j = 0; j < kWidth; ++j)
        square.packet[j] = simd::ploadu<Packet>(a.data + (i + j) * a.row_stride + k);
      simd::ptranspose(square);
      EVEREST_UNROLLED
      for (Index j = 0; j < kWidth; ++j)
        simd::pstore(strip + (k + j) * kTileRows + i, square.packet[j]);
    }
  }
  std::fill(strip + k * kTileRows, strip + a.depth * kTileRows, 0.0);
  for (; k < a.depth; ++k)
    for (Index i = 0; i < a.rows; ++i)
      strip[k * kTileRows + i] = a.data[i * a.row_stride + k * a.depth_stride];
}

void add_part(double* to, Index count, const Packet& packet) {
  alignas(64) double values[kWidth];
  simd::pstore(values, packet);
  for (Index i = 0; i < count; ++i) to[i] += values[i];
}

// c (rows, b.rows) += scale strip b^T. Meanwhile the memory at `ahead` is fetched into the cache.
void add_tile(double* c, Index c_stride, Index rows, double scale, const double* strip,
              const Operand& b, const double* ahead, Index ahead_stride) {
  Packet sum[kTileColumns][kPackets];
  const double* column[kTileColumns];
  EVEREST_UNROLLED
  for (Index j = 0; j < kTileColumns; ++j) {
    column[j] = b.data + std::min(j, b.rows - 1) * b.row_stride;
    for (Index i = 0; i < rows; i += 8)
      EVEREST_PREFETCH(c + std::min(j, b.rows - 1) * c_stride + i);
    EVEREST_UNROLLED
    for (Index p = 0; p < kPackets; ++p) sum[j][p] = simd::pset1<Packet>(0);
  }
  for (Index k = 0; k < b.depth; ++k) {
    EVEREST_PREFETCH(ahead + k * ahead_stride);
    Packet a[kPackets];
    EVEREST_UNROLLED
    for (Index p = 0; p < kPackets; ++p)
      a[p] = simd::pload<Packet>(strip + k * kTileRows + p * kWidth);
    EVEREST_UNROLLED
    for (Index j = 0; j < kTileColumns; ++j) {
      const Packet factor = simd::pset1<Packet>(column[j][k * b.depth_stride]);
      EVEREST_UNROLLED
      for (Index p = 0; p < kPackets; ++p) sum[j][p] = simd::pmadd(a[p], factor, sum[j][p]);
    }
  }
  const Packet factor = simd::pset1<Packet>(scale);
  EVEREST_UNROLLED
  for (Index j = 0; j < kTileColumns; ++j) {
    if (j == b.rows) return;
    EVEREST_UNROLLED
    for (Index p = 0; p < kPackets; ++p) {
      double* const to = c + j * c_stride + p * kWidth;
      if ((p + 1) * kWidth <= rows) {
        simd::pstoreu(to, simd::pmadd(factor, sum[j][p], simd::ploadu<Packet>(to)));
      } else {
        add_part(to, rows - p * kWidth, simd::pmul(factor, sum[j][p]));
      }
    }
  }
}

// Copies b so that each tile's part is contiguous: (tiles, depth, kTileColumns).
void pack_tiles(const Operand& b, double* tiles) {
  for (Index k = 0; k < b.depth; ++k) {
    const double* from = b.data + k * b.depth_stride;
    double* to = tiles + k * kTileColumns;
    Index j = 0;
    for (; j + kTileColumns <= b.rows; j += kTileColumns)
      std::memcpy(to + j * b.depth, from + j, sizeof(double) * kTileColumns);
    std::copy(from + j, from + b.rows, to + j * b.depth);
  }
}

// c += scale a b^T for one block of the sum and of c's columns, the first of which is `first`.
void add_block(MutableView& c, double scale, const Operand& a, const Operand& b, Index first,
               bool lower) {
  alignas(64) double strip[kDepth * kTileRows];
  // Read in place, a b with a long stride in k would touch a new page at every step.
  const bool copy = b.row_stride == 1 && a.rows > 2 * kTileRows;
  thread_local std::vector<double> tiles(kDepth * kBlockColumns);
  if (copy) pack_tiles(b, tiles.data());
  for (Index i = lower ? first : 0; i < a.rows; i += kTileRows) {
    const Operand part = a.block(i, kTileRows, 0, a.depth);
    pack(part, strip);
    const Index columns = lower ? std::min(i + part.rows - first, b.rows) : b.rows;
    for (Index j = 0; j < columns; j += kTileColumns) {
      Operand tile = b.block(j, kTileColumns, 0, b.depth);
      if (copy) tile = {tiles.data() + j * b.depth, tile.rows, b.depth, 1, kTileColumns};
      // Each tile fetches a part of the next strip: a cache line's worth of rows, or one row.
      const Index ahead =
          a.row_stride == 1 ? 8 * (j / kTileColumns % 4) : j / kTileColumns % kTileRows;
      const Index next = std::min(i + kTileRows + ahead, a.rows - 1);
      add_tile(&c(i, first + j), c.outerStride(), part.rows, scale, strip, tile,
               a.block(next, 1, 0, 1).data, a.depth_stride);
    }
  }
}

// c += scale a b^T; with `lower`, only the tiles that reach c's lower triangle.
void add_product(MutableView& c, double scale, const Operand& a, const Operand& b, bool lower) {
  eigen_assert(c.rows() == a.rows && c.cols() == b.rows && a.depth == b.depth);
  profile.flops[profile.stage] += (lower ? 1.0 : 2.0) * a.rows * b.rows * a.depth;
  const Index passes = (a.depth + kDepth - 1) / kDepth;
  const Index depth = passes ? (a.depth + passes - 1) / passes : 0;
  for (Index k = 0; k < a.depth; k += depth)
    for (Index j = 0; j < b.rows; j += kBlockColumns)
      add_block(c, scale, a.block(0, a.rows, k, depth), b.block(j, kBlockColumns, k, depth), j,
                lower);
}

}  // namespace

void add_outer(MutableView c, double scale, View a, View b) {
  add_product(c, scale, plain(a), plain(b), false);
}

void add_inner(MutableView c, double scale, View a, View b) {
  if (b.cols() > 2) return add_product(c, scale, transposed(a), transposed(b), false);
  for (Index i = 0; i < a.cols(); ++i)  // too few columns to repay the copy
    for (Index j = 0; j < b.cols(); ++j) c(i, j) += scale * a.col(i).dot(b.col(j));
}

void add_gram(MutableView c, double scale, View a) {
  add_product(c, scale, transposed(a), transposed(a), true);
}

void add_outer_gram(MutableView c, double scale, View a) {
  add_product(c, scale, plain(a), plain(a), true);
}

void add_times(MutableView c, double scale, View a, View b) {
  add_product(c, scale, plain(a), transposed(b), false);
}

}  // namespace everest::detail
