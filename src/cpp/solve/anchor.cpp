#include "solve/anchor.hpp"

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Whether the pointing mostly drifts, as Kepler's and TESS's do. K2's roll is mostly fast.
bool drifts(const Vector& motion, const Spline& spline) {
  const Vector slow = spline.smooth(motion);
  return deviation(take(slow, spline.rows())) > 2 * deviation(take(motion - slow, spline.rows()));
}

// A spline can swing far where it has no rows, so a long stretch without any is crossed in a line.
Matrix bridged(Matrix trend, const Vector& time, const Rows& rows) {
  constexpr double kLongest = 0.5;  // days
  for (Index k = 1; k < length(rows); ++k) {
    const Index first = rows[k - 1], last = rows[k];
    const double span = time[last] - time[first];
    for (Index i = first + 1; i < last && span > kLongest; ++i)
      trend.row(i) =
          trend.row(first) + (time[i] - time[first]) / span * (trend.row(last) - trend.row(first));
  }
  return trend;
}

}  // namespace

Matrix unfounded_trend(const Problem& problem, const Motion& motion, View models,
                       const Rows& good) {
  // Stiffer than the reference's terms, since their slow part is extrapolated from the fast.
  constexpr int kPowers = 2;
  constexpr double kDays = 25;
  // Under half of that cannot fix how they change, and a wrong change would be a trend. Higher
  // powers stand in for it.
  const bool brief = length(good) * kLongCadence / problem.bin < kDays / 2;
  const Matrix terms =
      brief ? motion.terms(2 * kPowers, 0, false) : motion.terms(kPowers, kDays, false);

  // Where the model mends a glitch, it says nothing of the trend.
  const Spline all(problem.time, kCoarseKnots, good);
  const Vector first = all.rough(models.col(0) - MotionFit(terms, all).model(models.col(0)));
  const Spline spline(problem.time, kCoarseKnots, inlier_rows(first, good));
  const Rows& rows = spline.rows();
  const Matrix slow_models = spline.smooth(models);
  if (terms.cols() == 0) return bridged(slow_models, problem.time, rows);

  const auto centred = [&](const Matrix& a) -> Matrix {
    const Matrix part = take_rows(a, rows);
    return part.rowwise() - part.colwise().mean();
  };
  const Matrix slow_terms = spline.smooth(terms);
  const Matrix fast = take_rows(terms - slow_terms, rows), slow = centred(slow_terms);
  const Matrix fast_data = take_rows(models - slow_models, rows), slow_data = centred(slow_models);
  const Matrix fast_normal = normal_matrix(fast), slow_normal = normal_matrix(slow);
  const Matrix fast_pull = inner(fast, fast_data), slow_pull = inner(slow, slow_data);

  // A faint star's roll fixes the weights poorly, and PLD's own trend may then be the better guess.
  // So that counts as one more measurement, whose error is the size of the correction itself.
  constexpr int kRounds = 6;
  constexpr double kCorrelated = 8;  // long cadences over which the misfit is alike: most of a roll
  Matrix weights;
  double trust = 0;
  for (int round = 0; round < kRounds; ++round) {
    Matrix normal = fast_normal + trust * slow_normal;
    weights = fast_pull + trust * slow_pull;
    require(cholesky(normal), "the trend cannot be anchored: the pixels are out of range");
    solve_cholesky(normal, weights);
    const double misfit = (fast_data.col(0) - product(fast, weights.col(0))).squaredNorm();
    const double correction = (slow_data.col(0) - product(slow, weights.col(0))).squaredNorm();
    if (!(correction > 1e-6 * misfit)) break;
    trust = kCorrelated * problem.bin * misfit / length(rows) / correction;
  }
  if (drifts(terms.col(0), all)) {
    // A little jitter cannot vouch for a large trend, so one far beyond the flux's own is dropped.
    constexpr double kBeyond = 3;  // a star's trend seldom cancels a true drift to under a third
    const Vector trend = product(slow, weights.col(0));
    const Vector flux = centred(spline.smooth(problem.data));
    if ((flux - trend).norm() > kBeyond * flux.norm()) weights.setZero();
  }
  return bridged(slow_models - product(slow_terms, weights), problem.time, rows);
}

}  // namespace everest::detail
