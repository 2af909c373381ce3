#include "solve/anchor.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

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

// The terms at the fitted rows, in two bands.
struct Terms {
  Vector time;        // (rows)
  Matrix fast, slow;  // (rows, k); the slow part is centred
};

struct TrendEvidence {
  Matrix significant;  // (k, m) the part of the weights that the fast changes show beyond doubt
  double error;        // of the first column's whole trend, as a norm over the rows
};

// `misfit` (rows) is what the first column of `weights` (k, m) leaves of the model's fast changes.
// The model has taken on the flux's white `noise`, a variance, in each of these terms.
//
// The terms are turned into combinations that are orthogonal in both bands. Those that are mostly
// slow, and so rest on little, are then judged by themselves.
TrendEvidence weigh_trend(const Terms& terms, const Matrix& weights, const Vector& misfit,
                          double noise) {
  constexpr double kBlockDays =
      0.5;                       // days, or two rolls: the misfits of two blocks are independent
  constexpr double kSigmas = 5;  // of some 36 terms, whose errors are themselves estimates
  Matrix lower = normal_matrix(terms.fast);
  require(cholesky(lower), "the trend cannot be anchored: the pixels are out of range");
  Matrix fast = terms.fast, slow = terms.slow;
  solve_right(lower, fast);
  solve_right(lower, slow);
  const Eigen::SelfAdjointEigenSolver<Matrix> modes(inner(slow, slow));
  const Matrix& axes = modes.eigenvectors();
  fast = product(fast, axes);

  Vector variance = Vector::Constant(axes.cols(), noise);
  for (Index first = 0, last = 0; first < fast.rows(); first = last) {
    while (last < fast.rows() && terms.time[last] - terms.time[first] < kBlockDays) ++last;
    variance += inner(fast.middleRows(first, last - first), misfit.segment(first, last - first))
                    .cwiseAbs2();
  }
  Matrix scores = inner(axes, inner(Matrix(lower.triangularView<Eigen::Lower>()), weights));
  for (Index j = 0; j < scores.rows(); ++j) {
    const double square = scores(j, 0) * scores(j, 0), least = kSigmas * kSigmas * variance[j];
    scores.row(j) *= square > least ? 1 - least / square : 0;
  }
  Matrix significant = product(axes, scores);
  solve_upper(lower, significant);
  return {significant, std::sqrt(std::max(modes.eigenvalues().dot(variance), 0.0))};
}

// The largest share, up to 1, of `trend` that `flux` can lose and keep a norm of at most `limit`.
double allowed_share(const Vector& flux, const Vector& trend, double limit) {
  const double square = trend.squaredNorm(), along = flux.dot(trend);
  const double room = std::max(limit * limit - flux.squaredNorm(), 0.0);
  return square > 0 ? std::min((along + std::sqrt(along * along + square * room)) / square, 1.0)
                    : 1;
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
  // A little jitter says nothing about a drift that is many times as large.
  if (terms.cols() == 0 || motion.drifts()) return bridged(slow_models, problem.time, rows);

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

  // What is not significant by itself needs a reason: the whole trend is well determined, or the
  // slow flux is seen to follow it. Even then it must not make the slow changes larger.
  constexpr double kDetermined = 2.5;  // the trend over its error; half of it is kept from there
  constexpr double kFollowed = 0.35;   // the share of the variance that it removes, likewise
  const Vector flux = centred(spline.smooth(problem.data));
  const Vector left_over = take(problem.data - models.col(0), rows);
  const double noise =
      std::pow(robust_sigma(left_over.tail(length(rows) - 1) - left_over.head(length(rows) - 1)),
               2) /
      2;
  const Vector misfit = fast_data.col(0) - product(fast, weights.col(0));
  const auto [sure, error] =
      weigh_trend({take(problem.time, rows), fast, slow}, weights, misfit, noise);
  const Vector trend = product(slow, weights.col(0)), left = flux - product(slow, sure.col(0));
  const double followed = 1 - (flux - trend).squaredNorm() / (left.squaredNorm() + 1e-300);
  const double reason =
      std::max(trend.norm() / (error + 1e-300) / kDetermined, followed / kFollowed);
  const double share = std::min(std::clamp(0.5 + 2.5 * (reason - 1), 0.0, 1.0),
                                allowed_share(left, left - (flux - trend), flux.norm()));
  if (share < 1) weights = sure + share * (weights - sure);
  return bridged(slow_models - product(slow_terms, weights), problem.time, rows);
}

}  // namespace everest::detail
