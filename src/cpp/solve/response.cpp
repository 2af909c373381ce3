#include "solve/response.hpp"

#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Days. The period is no multiple of the 6-hour thruster cycle.
constexpr double kBoxDuration = 0.125, kBoxPeriod = 2.09;

// The number of the nearest box in a train, and the time from its centre in box durations.
std::pair<double, double> nearest_box(double elapsed, Index probe) {
  const double cycles = elapsed / kBoxPeriod - (probe + 0.5) / kProbes, box = std::round(cycles);
  return {box, (cycles - box) * kBoxPeriod / kBoxDuration};
}

// The depth of a box fitted together with a parabola, or NaN if the points cannot tell them apart.
double box_depth(const std::vector<double>& offset, const std::vector<double>& values) {
  const Index n = length(offset);
  const Eigen::Map<const Eigen::ArrayXd> x(offset.data(), n);
  const Index inside = (x.abs() < 0.5).count();
  if (inside < 4 || (x < -0.5).count() < inside || (x > 0.5).count() < inside) return kNaN;
  Matrix design(n, 4);
  design << (x.abs() < 0.5).cast<double>(), Vector::Ones(n), x, x.square();
  Matrix normal = inner(design, design);
  Matrix fit = inner(design, Eigen::Map<const Vector>(values.data(), n));
  if (!cholesky(normal)) return kNaN;
  solve_cholesky(normal, fit);
  return fit(0, 0);
}

}  // namespace

Matrix transit_probes(const Vector& time) {
  Matrix probes(time.size(), kProbes);
  for (Index p = 0; p < kProbes; ++p)
    for (Index i = 0; i < time.size(); ++i)
      probes(i, p) = std::abs(nearest_box(time[i] - time[0], p).second) < 0.5;
  return probes;
}

double depth_kept(const Vector& time, View surviving, const Rows& rows) {
  std::vector<double> depths;
  for (Index p = 0; p < kProbes; ++p) {
    for (Index i = 0; i < length(rows);) {
      const double current = nearest_box(time[rows[i]] - time[0], p).first;
      std::vector<double> offsets, values;
      for (; i < length(rows); ++i) {
        const auto [box, offset] = nearest_box(time[rows[i]] - time[0], p);
        if (box != current) break;
        if (std::abs(offset) < 2.5)
          offsets.push_back(offset), values.push_back(surviving(rows[i], p));
      }
      const double depth = box_depth(offsets, values);
      if (std::isfinite(depth)) depths.push_back(depth);
    }
  }
  return depths.empty() ? kNaN : median(Eigen::Map<const Vector>(depths.data(), length(depths)));
}

}  // namespace everest::detail
