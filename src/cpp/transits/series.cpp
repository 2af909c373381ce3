#include "transits/series.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {

Series::Series(std::vector<Stretch> stretches, Workers& workers)
    : NoiseModel(std::move(stretches), workers), solved_(time().size()) {
  if (parts()[0].is_target) detach_eclipses();
  subtract({});
}

Vector Series::curve(const Transit& transit) const {
  const Shape shape(transit);
  Vector values = Vector::Zero(time().size());
  for (const Part& part : parts()) {
    const double reach = (transit.duration + part.exposure) / 2;
    const auto begin = part.time.begin(), end = part.time.end();
    const double last = transit.cycle(end[-1]);
    for (double cycle = transit.cycle(begin[0]); cycle <= last; ++cycle) {
      const double centre = transit.centre(cycle);
      for (auto at = std::upper_bound(begin, end, centre - reach);
           at != end && *at < centre + reach; ++at)
        values[part.first + (at - begin)] += shape(*at - centre, part.exposure);
    }
  }
  return values;
}

Vector Series::dips(const Transits& found) const {
  Vector sum = Vector::Zero(time().size());
  for (const Transit& transit : found) sum += transit.depth * curve(transit);
  return sum;
}

void Series::subtract_dips(const Vector& lost) {
  workers().for_each(length(parts()), [&](Index p) {
    const Part& part = parts()[p];
    solved_.segment(part.first, part.size()) =
        part.covariance->solve(-part.data - lost.segment(part.first, part.size()));
  });
}

Measure Series::measure(const Part& part, Index row, Eigen::Ref<const Vector> values) const {
  return {values.dot(solved_.segment(part.first + row, values.size())),
          part.covariance->quadratic(row, values)};
}

Measure Series::measure(const Vector& curve, const Weights& weights) const {
  std::vector<Measure> each(parts().size());
  workers().for_each(length(each), [&](Index p) {
    const Part& part = parts()[p];
    Index begin = 0, end = part.size();
    const auto values = curve.segment(part.first, end);
    while (begin < end && values[begin] == 0) ++begin;
    while (begin < end && values[end - 1] == 0) --end;
    each[p] = measure(part, begin, values.segment(begin, end - begin));
  });
  Measure sum;
  for (Index p = 0; p < length(each); ++p) sum.add(each[p], weights[parts()[p].season]);
  return sum;
}

Measure Series::event(const Part& part, const Shape& shape, double centre, double duration) const {
  const double reach = (duration + part.exposure) / 2;
  const auto from = std::upper_bound(part.time.begin(), part.time.end(), centre - reach);
  Vector values(std::lower_bound(from, part.time.end(), centre + reach) - from);
  for (Index i = 0; i < values.size(); ++i) values[i] = shape(from[i] - centre, part.exposure);
  return measure(part, from - part.time.begin(), values);
}

Matrix Series::normal(const Matrix& curves, const Weights& weights) const {
  Matrix sum = Matrix::Zero(curves.cols(), curves.cols() + 1);
  for (const Part& part : parts()) {
    const auto own = curves.middleRows(part.first, part.size());
    const double weight = weights[part.season];
    add_inner(sum.leftCols(curves.cols()), weight, own, part.covariance->solve(own));
    add_inner(sum.rightCols(1), weight, own, solved_.segment(part.first, part.size()));
  }
  return sum;
}

Vector Series::residuals() const {
  Vector out = -solved_;
  for (const Part& part : parts())
    out.segment(part.first, part.size()).array() *= part.variance.array();
  return out;
}

Vector Series::correlated_noise() const {
  Vector out(solved_.size());
  for (const Part& part : parts()) {
    const NoiseKernel& kernel = part.process_kernel;
    const Vector kept = (-steps_between(part.time).array() / kernel.red_timescale).exp();
    const auto solved = solved_.segment(part.first, part.size());
    auto sums = out.segment(part.first, part.size());
    double before = 0, after = 0;
    for (Index i = 0; i < part.size(); ++i) sums[i] = before = kept[i] * before + solved[i];
    for (Index i = part.size() - 1; i > 0; --i)
      sums[i - 1] += after = kept[i] * (after + solved[i]);
    sums *= -kernel.red * kernel.red;
  }
  return out;
}

void Series::relearn(const Transits& found, bool wary) {
  constexpr double kShapeError = 0.1;  // of the depth: what ingress, spots and timing may leave
  subtract(found);
  const Vector residual = residuals();
  Vector least = Vector::Zero(time().size());
  // In each signal's transits the noise is at least the scatter about its shape.
  for (Transit transit : found) {
    const Vector shape = curve(transit);
    const Rows core = rows_where(shape.size(), [&](Index i) { return shape[i] > 0.2; });
    const double scatter = robust_rms(take(residual, core));
    const double sigma = std::max(scatter / (1 + 2 / std::sqrt(length(core) + 1.0)),
                                  wary ? kShapeError * transit.depth : 1e-300);
    transit.duration *= 1.2;
    least = (curve(transit).array() > 0).select(least.cwiseMax(sigma), least);
  }
  NoiseModel::relearn(dips(found), least);
  subtract(found);
}

}  // namespace everest::detail
