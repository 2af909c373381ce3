#include "transits/series.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"
#include "transits/spikes.hpp"

namespace everest::detail {
namespace {

constexpr double kShapeError = 0.1;  // of the depth: what ingress, spots and timing may leave

// (n) The data less all that the covariance explains.
Vector unexplained(const Series::Part& part) {
  return part.excess - part.noise.cwiseProduct(part.pull);
}

}  // namespace

Measure Series::Part::measure(Index row, Eigen::Ref<const Vector> values) const {
  return {values.dot(pull.segment(row, values.size())), metric->power(row, values)};
}

Measure Series::Part::event(const Shape& shape, double centre, double duration) const {
  const double reach = (duration + exposure) / 2;
  const auto from = std::upper_bound(time.begin(), time.end(), centre - reach);
  Vector values(std::lower_bound(from, time.end(), centre + reach) - from);
  for (Index i = 0; i < values.size(); ++i) values[i] = shape(from[i] - centre, exposure);
  return measure(from - time.begin(), values);
}

bool Series::Part::ignored(Index row) const { return noise[row] > 1e-3 * kIgnored * variance[row]; }

Series::Series(std::vector<Stretch> stretches, Workers& workers)
    : parts_(stretches.size()), workers_(workers) {
  Index rows = 0;
  for (Index p = 0; p < length(parts_); ++p) {
    static_cast<Stretch&>(parts_[p]) = std::move(stretches[p]);
    parts_[p].first = rows;
    rows += parts_[p].size();
  }
  time_.resize(rows);
  variability_.resize(seasons());
  workers_.for_each(length(parts_), [&](Index p) {
    Part& part = parts_[p];
    time_.segment(part.first, part.size()) = part.time;
    part.waves = part.excess = Vector::Zero(part.size());
    part.noise = part.variance;
    for (Index i = 0; i < part.size(); ++i) part.noise[i] *= part.suspect[i] ? kIgnored : 1;
    part.metric.emplace(Matern(part.time, part.noise, part.kernel), part.columns);
  });
  subtract({});
}

Vector Series::curve(const Transit& transit) const {
  const Shape shape(transit);
  Vector values = Vector::Zero(time_.size());
  for (const Part& part : parts_) {
    const double reach = (transit.duration + part.exposure) / 2;
    const auto begin = part.time.begin(), end = part.time.end();
    const double last = transit.cycle(end[-1]);
    for (double cycle = transit.cycle(begin[0]); cycle <= last; ++cycle) {
      const double centre = transit.t0 + cycle * transit.period;
      for (auto at = std::upper_bound(begin, end, centre - reach);
           at != end && *at < centre + reach; ++at)
        values[part.first + (at - begin)] += shape(*at - centre, part.exposure);
    }
  }
  return values;
}

Vector Series::dips(const Transits& found) const {
  Vector sum = Vector::Zero(time_.size());
  for (const Transit& transit : found) sum += transit.depth * curve(transit);
  return sum;
}

void Series::subtract(const Transits& found) {
  const Vector lost = dips(found);
  workers_.for_each(length(parts_), [&](Index p) {
    Part& part = parts_[p];
    part.pull = part.metric->solve(part.waves + part.excess - part.data -
                                   lost.segment(part.first, part.size()));
  });
}

Measure Series::measure(const Vector& curve, const Trust& trust) const {
  Measure sum;
  for (const Part& part : parts_) {
    Index begin = 0, end = part.size();
    const auto values = curve.segment(part.first, end);
    while (begin < end && values[begin] == 0) ++begin;
    while (begin < end && values[end - 1] == 0) --end;
    sum.add(part.measure(begin, values.segment(begin, end - begin)), trust[part.season]);
  }
  return sum;
}

Measure Series::event(const Transit& transit, double centre, const Trust& trust) const {
  const Shape shape(transit);
  Measure sum;
  for (const Part& part : parts_)
    sum.add(part.event(shape, centre, transit.duration), trust[part.season]);
  return sum;
}

Matrix Series::normal(const Matrix& curves, const Trust& trust) const {
  Matrix sum = Matrix::Zero(curves.cols(), curves.cols() + 1);
  for (const Part& part : parts_) {
    const auto own = curves.middleRows(part.first, part.size());
    add_inner(sum.leftCols(curves.cols()), trust[part.season], own, part.metric->solve(own));
    add_inner(sum.rightCols(1), trust[part.season], own, part.pull);
  }
  return sum;
}

void Series::relearn(const Transits& found, bool wary) {
  subtract(found);
  Vector residual(time_.size()), least = Vector::Zero(time_.size());
  for (const Part& part : parts_) residual.segment(part.first, part.size()) = unexplained(part);
  // In each signal's transits the noise is at least the scatter about its shape.
  for (Transit transit : found) {
    const Vector shape = curve(transit);
    const Rows core = rows_where(shape.size(), [&](Index i) { return shape[i] > 0.2; });
    const double scatter = 1.4826 * median(take(residual, core).cwiseAbs());
    const double sigma = std::max(scatter / (1 + 2 / std::sqrt(length(core) + 1.0)),
                                  wary ? kShapeError * transit.depth : 1e-300);
    transit.duration *= 1.2;
    least = (curve(transit).array() > 0).select(least.cwiseMax(sigma), least);
  }
  const Vector lost = dips(found);
  workers_.for_each(seasons(), [&](Index season) { relearn_season(season, lost, least); });
  subtract(found);
}

void Series::relearn_season(Index season, const Vector& dips, const Vector& least_sigma) {
  constexpr double kPause = 1e4;  // days, across which no GP remembers
  std::vector<Part*> own;
  for (Part& part : parts_)
    if (part.season == season) own.push_back(&part);
  const Index first = own[0]->first, n = own.back()->first + own.back()->size() - first;
  const auto least = least_sigma.segment(first, n);
  Vector flux(n), apart(n), errors(n), residual(n);
  std::vector<bool> suspect;
  for (Index p = 0; p < length(own); ++p) {
    const Part& part = *own[p];
    const Index at = part.first - first, size = part.size();
    const Vector data = part.data + dips.segment(part.first, size);
    const Matrix weights = part.metric->weights(data - part.waves - part.excess);
    flux.segment(at, size) = data - product(part.columns, weights.topRows(part.columns.cols()));
    flux.segment(at, size).array() -= median(flux.segment(at, size));
    apart.segment(at, size) = part.time.array() + p * kPause;
    errors.segment(at, size) = part.variance.cwiseSqrt();
    residual.segment(at, size) = unexplained(part);
    suspect.insert(suspect.end(), part.suspect.begin(), part.suspect.end());
  }
  // Where the GP is very free it leaves less than the noise, and must not make that seem small.
  const double scatter = std::max(robust_sigma(residual.cwiseQuotient(errors)), 0.7);
  const auto plain = [&](Index i) {
    return !suspect[i] && std::abs(residual[i]) < 5 * scatter * errors[i];
  };
  Rows calm = rows_where(n, [&](Index i) { return plain(i) && least[i] == 0; });
  if (2 * length(calm) < n) calm = rows_where(n, plain);
  if (length(calm) < 10) calm = rows_where(n, [](Index) { return true; });

  // The errors give the noise its course, and the white term what they lack in size.
  const Vector course = (std::min(scatter, 1.0) * errors).cwiseAbs2();
  const Index bin = std::max<Index>(std::lround(kLongCadence / own[0]->exposure), 1);
  const Variability& star = variability_[season] =
      learn_variability(take(time_.segment(first, n), calm), take(apart, calm), take(flux, calm),
                        take(course, calm), bin, workers_);
  const Vector variance = course.array() + star.kernel.white * star.kernel.white;

  workers_.for_each(length(own), [&](Index p) {
    Part& part = *own[p];
    const Index at = part.first - first, size = part.size();
    const Vector floor = least.segment(at, size).cwiseAbs2();
    const Vector expected = (scatter * errors.segment(at, size)).cwiseAbs2().cwiseMax(floor);
    const Distrust doubts =
        distrust(residual.segment(at, size), expected.cwiseSqrt(), part.exposure);
    part.noise = variance.segment(at, size).cwiseMax(floor).cwiseProduct(doubts.factor);
    part.excess = doubts.excess;
    // A line may hold a harmonic of the transits, so it is left free to be fitted with them.
    Matrix lines = star.terms(part.time);
    part.waves = lines * star.weights;
    for (Index j = 0; j < lines.cols(); ++j)
      lines.col(j) *= 2 * star.amplitude(j / Variability::kTerms);
    Matrix all(size, part.columns.cols() + lines.cols());
    all.leftCols(part.columns.cols()) = part.columns;
    all.rightCols(lines.cols()) = lines;
    part.metric.emplace(Matern(part.time, part.noise, star.kernel), all);
  });
}

}  // namespace everest::detail
