// The regressors' weights and the star are learnt in turn, by expectation maximisation. Draws of
// the weights' error stand for what the fit took from the residuals, or the noise would seem small.
#include "noise/model.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// The part's regressors, and then those of the season's `waves` that reach it from row `at` on.
Matrix with_waves(const Stretch& part, const Matrix& waves, Index at) {
  const auto own = waves.middleRows(at, part.size());
  const Rows seen = rows_where(own.cols(), [&](Index j) { return !own.col(j).isZero(0); });
  Matrix all(part.size(), part.columns.cols() + length(seen));
  all.leftCols(part.columns.cols()) = part.columns;
  for (Index j = 0; j < length(seen); ++j) all.col(part.columns.cols() + j) = own.col(seen[j]);
  return all;
}

// Wild pixels can give any model, which must not overflow.
Vector bounded(const Vector& systematics) { return systematics.cwiseMax(-5).cwiseMin(5); }

// (n) For each row of a deep dip the row beside that dip, and for all others their own.
Rows rows_beside_eclipses(const Vector& depth) {
  constexpr double kDeep = 30, kInDip = 3;  // times the noise of a row, as `depth` (n) is
  const Index n = depth.size();
  Rows beside = rows_where(n, [](Index) { return true; });
  for (Index first = 0, end = 1; first < n; first = end++) {
    if (!(depth[first] > kInDip)) continue;
    while (end < n && depth[end] > kInDip) ++end;
    if (end - first < n && depth.segment(first, end - first).maxCoeff() > kDeep)
      std::fill(beside.begin() + first, beside.begin() + end, first > 0 ? first - 1 : end);
  }
  return beside;
}

// Returns whether the regressors could absorb the part's eclipses, which then keep their
// correction. `star` (n) is the log of its flux.
bool detach(NoiseModel::Part& part, const Vector& star) {
  // The variance that the weights add to the eclipses' depth, over that of the noise. It is a tenth
  // for a lone star.
  constexpr double kAbsorbed = 3;
  const double noise =
      part.crowding * std::hypot(std::sqrt(median(part.variance)), part.process_kernel.red);
  Vector depth = (1 - part.flux.array() * (-(part.systematics + star)).array().exp()) / noise;
  const Rows beside = rows_beside_eclipses(depth);
  for (Index i = 0; i < part.size(); ++i) depth[i] *= beside[i] != i;
  const Matrix errors = part.draws - take_rows(part.draws, beside);
  if (!(inner(errors, depth).squaredNorm() > kAbsorbed * noise * noise * depth.squaredNorm()))
    return false;
  for (Index i = 0; i < part.size(); ++i) {
    if (beside[i] == i) continue;
    part.flux[i] *= std::exp(part.systematics[beside[i]] - part.systematics[i]);
    part.systematics[i] = part.systematics[beside[i]];
    part.columns.row(i) = part.columns.row(beside[i]);
    const double error = std::min(errors.row(i).norm(), 0.1 * depth[i] * noise);
    part.least_error[i] = std::max(part.least_error[i], std::hypot(error, noise));
  }
  return true;
}

}  // namespace

NoiseModel::NoiseModel(std::vector<Stretch> stretches, Workers& workers)
    : parts_(stretches.size()), workers_(workers) {
  Index rows = 0;
  for (Index p = 0; p < length(parts_); ++p) {
    static_cast<Stretch&>(parts_[p]) = std::move(stretches[p]);
    if (parts_[p].season == length(ranges_)) ranges_.push_back({p, p, rows, 0});
    parts_[p].first = rows;
    rows += parts_[p].size();
    ++ranges_.back().end, ranges_.back().rows += parts_[p].size();
  }
  time_.resize(rows);
  Vector steps(rows);
  Mask transits(rows);
  workers_.for_each(length(parts_), [&](Index p) {
    Part& part = parts_[p];
    time_.segment(part.first, part.size()) = part.time;
    steps.segment(part.first, part.size()) = steps_between(part.time);
    transits.segment(part.first, part.size()) = part.transits;
    part.systematics = part.columns * fitted_weights(part);
    part.systematics = bounded(part.systematics.array() - median(part.systematics));
  });
  for (const auto& [begin, end, first, count] : ranges_)
    variability_.emplace_back(time_.segment(first, count), steps.segment(first, count),
                              parts_[begin].exposure, transits.segment(first, count),
                              parts_[begin].orbit);

  const Vector none = Vector::Zero(rows);
  workers_.for_each(seasons(), [&](Index season) {
    constexpr int kMostRounds = 4;
    constexpr double kSettled = 0.03;  // the change in the white noise
    learn_season(season, none, none, Matrix::Zero(ranges_[season].rows, kErrorDraws));
    for (int round = 0; round < kMostRounds; ++round) {
      const NoiseKernel& kernel = variability_[season].kernel();
      const double before = kernel.white;
      learn_season(season, none, none, regress(season, none));
      if (round > 0 && std::abs(kernel.white / before - 1) < kSettled) break;
    }
    factorise(season);
  });
}

void NoiseModel::relearn(const Vector& dips, const Vector& least_error) {
  workers_.for_each(seasons(), [&](Index season) {
    learn_season(season, dips, least_error, regress(season, dips));
    factorise(season);
  });
}

void NoiseModel::ignore_all_but(const Vector& dips) {
  workers_.for_each(seasons(), [&](Index season) {
    const Range& range = ranges_[season];
    factorise(season,
              variability_[season].events_apart_from(dips.segment(range.first, range.rows)));
  });
}

void NoiseModel::detach_eclipses() {
  workers_.for_each(seasons(), [&](Index season) {
    const Range& range = ranges_[season];
    bool any = false;
    for (Index p = range.begin; p < range.end; ++p) {
      Part& part = parts_[p];
      any |=
          detach(part, variability_[season].mean().segment(part.first - range.first, part.size()));
    }
    if (!any) return;
    const Vector none = Vector::Zero(time_.size());
    learn_season(season, none, none, regress(season, none));
    factorise(season);
  });
}

void NoiseModel::learn_season(Index season, const Vector& dips, const Vector& least_error,
                              const Matrix& draws) {
  const auto [begin, end, first, rows] = ranges_[season];
  const double crowding = parts_[begin].crowding;
  LightCurve curve{Vector(rows), Vector(rows), draws, crowding * dips.segment(first, rows),
                   crowding * least_error.segment(first, rows)};
  for (Index p = begin; p < end; ++p) {
    const Part& part = parts_[p];
    const Index at = part.first - first, size = part.size();
    const Vector gain = (-part.systematics).array().exp();
    curve.flux.segment(at, size) = part.flux.cwiseProduct(gain);
    curve.error.segment(at, size) = part.error.cwiseProduct(gain);
    curve.least_error.segment(at, size) =
        curve.least_error.segment(at, size).cwiseMax(part.least_error);
  }
  Variability& star = variability_[season];
  parts_[begin].is_target ? star.learn(curve, workers_) : star.learn_kernel(curve);
}

// Renews the systematics and the size of their prior. Returns (rows, kErrorDraws) draws of their
// error.
Matrix NoiseModel::regress(Index season, const Vector& dips) {
  const Range& range = ranges_[season];
  const Variability& star = variability_[season];
  const Matrix waves = star.wave_columns();
  const Vector variance = star.variance(Kept::kNoEvent);
  Matrix draws(range.rows, kErrorDraws);
  workers_.for_each(range.end - range.begin, [&](Index p) {
    Part& part = parts_[range.begin + p];
    const Index at = part.first - range.first, size = part.size(), rank = part.columns.cols();
    const Vector mean = star.mean().segment(at, size);
    const Vector data = linearised(part.flux, part.systematics + mean) +
                        part.crowding * dips.segment(part.first, size);
    const Process process(steps_between(part.time), variance.segment(at, size), star.kernel());
    const Posterior posterior(process, with_waves(part, waves, at), data);
    // Without the level, of which the star's model has one of its own.
    const Matrix fitted =
        product(part.columns.leftCols(rank - 1), posterior.weights.topRows(rank - 1));
    part.systematics = bounded(fitted.col(0).array() + median(data - fitted.col(0) - mean));
    draws.middleRows(at, size) = part.draws = fitted.rightCols(kErrorDraws);
    for (auto draw : draws.middleRows(at, size).colwise()) draw.array() -= median(draw);

    // MacKay's step towards the prior of highest evidence. Cross-validation chose the present one
    // under another model of the star. A few weights' worth holds it where the data say little.
    constexpr double kHeld = 5;
    const Index learnt = rank - part.fixed;
    const double squares = posterior.weights.col(0).head(learnt).squaredNorm();
    const double determined = learnt - posterior.variance.head(learnt).sum();
    // It is never widened, since the safeguards have not checked a wider one for leaks.
    const double scale =
        std::min(part.scale * std::sqrt((squares + kHeld) / (determined + kHeld)), 1.0);
    part.columns.leftCols(learnt) *= scale / part.scale;
    part.scale = scale;
  });
  return draws;
}

void NoiseModel::factorise(Index season, const Mask& ignored) {
  const Range& range = ranges_[season];
  const Variability& star = variability_[season];
  const Matrix waves = star.wave_columns();
  Vector variance = star.variance(parts_[range.begin].is_target ? Kept::kDips : Kept::kAll);
  if (ignored.size() > 0) variance = ignored.select(kIgnored, variance);
  workers_.for_each(range.end - range.begin, [&](Index p) {
    Part& part = parts_[range.begin + p];
    const Index at = part.first - range.first, size = part.size();
    const double own = 1 / part.crowding;
    part.data = own * linearised(part.flux, part.systematics + star.mean().segment(at, size));
    part.variance = (own * own * variance.segment(at, size)).cwiseMin(kIgnored);
    part.process_kernel = star.kernel();
    part.process_kernel.amplitude *= own, part.process_kernel.red *= own;
    part.covariance.emplace(Process(steps_between(part.time), part.variance, part.process_kernel),
                            own * with_waves(part, waves, at));
  });
}

std::vector<Stretch> all_stretches(const std::vector<Season>& seasons, Workers& workers,
                                   double share) {
  std::vector<std::vector<Stretch>> each(seasons.size());
  workers.for_each(length(seasons), [&](Index s) {
    each[s] = make_stretches(seasons[s], s, workers, share / length(seasons));
  });
  std::vector<Stretch> all;
  for (std::vector<Stretch>& own : each) {
    Index rows = 0;
    for (const Stretch& stretch : own) rows += stretch.size();
    require(rows >= kFewestCadences / 2,
            "too few data to model the noise: a season has under 15 unmasked cadences, or under "
            "three hours");
    std::move(own.begin(), own.end(), std::back_inserter(all));
  }
  return all;
}

}  // namespace everest::detail
