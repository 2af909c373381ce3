#include "model/motion.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/axes.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Two axes of motion to the fourth order are 14 shapes. The rest is room for focus and jitter.
constexpr Index kNeighborComponents = 24;
constexpr Index kOwnComponents = 3;  // the two axes, and the roll's square
constexpr Index kRowsPerTerm = 12;   // so that the terms take under a tenth of any signal
// More than any season needs. The cost grows as their square, so longer data get wider knots.
constexpr Index kMostKnots = 18;

// (n, axes), 0 outside `rows`.
Matrix project(const Pixels& pixels, const Rows& rows, Index n, View axes) {
  constexpr Index kChunk = 512;  // rows at a time, since short cadence neighbours are large
  Matrix out = Matrix::Zero(n, axes.cols());
  for (Index first = 0; first < length(rows) && axes.cols() > 0; first += kChunk) {
    const Rows part(rows.begin() + first, rows.begin() + std::min(first + kChunk, length(rows)));
    const Matrix values = product(pixels(part), axes);
    for (Index i = 0; i < values.rows(); ++i) out.row(part[i]) = values.row(i);
  }
  return out;
}

// A star's signal changes the fractions by at most about as much as the flux. Motion moves light
// between pixels and loses little, so it changes them many times more.
Matrix own_motion(const Problem& problem, const Rows& valid, const Rows& present) {
  constexpr double kMostRollSlope = 0.7, kMostSlope = 0.2;  // flux over fraction
  const Pixels pixels = [&](const Rows& rows) { return problem.fractions(rows); };
  if (problem.own_pixels() < 2) return Matrix(problem.size(), 0);
  Matrix scores = project(pixels, present, problem.size(),
                          principal_axes(pixels, valid, problem.bin, kOwnComponents));
  const Spline fine(problem.time, kFineKnots, valid);
  Index kept = 0;
  for (Index j = 0; j < scores.cols(); ++j) {
    // Judged by what it adds to the powers of the roll, since a fit can take their difference.
    constexpr Index kPowers = 4;
    Matrix known(problem.size(), kept ? kept + kPowers - 1 : 0), pair(problem.size(), 2);
    known.leftCols(kept) = scores.leftCols(kept);
    if (kept > 0) {
      const Vector roll = take_rows(scores.col(0), valid);
      const Eigen::ArrayXd x =
          (scores.col(0).array() - median(roll)) / (deviation(roll) + kEpsilon);
      for (Index k = 0; k < kPowers - 1; ++k)
        known.col(kept + k) = deviation(roll) * x.pow(k + 2.0);
    }
    pair << scores.col(j), problem.relative(problem.flux);
    const Matrix left = fine.rough(pair - MotionFit(known, fine).model(pair));
    const Matrix fast = take_rows(left, inlier_rows(left.col(1), valid));
    if (std::abs(fast.col(0).dot(fast.col(1))) <
        (j ? kMostSlope : kMostRollSlope) * fast.col(0).squaredNorm())
      scores.col(kept++) = scores.col(j);
  }
  return scores.leftCols(kept);
}

// Of the fast changes only what lasts into the next cadence counts as motion; photon noise does
// not.
bool mostly_slow(const Vector& motion, const Spline& spline) {
  // K2's roll reaches 2 in the weeks in which it changes direction. Kepler's drift has over 10.
  constexpr double kRatio = 5;
  constexpr double kLeast = 0.004;  // of their variance, so that noise alone stays under that ratio
  const Vector slow = spline.smooth(motion), fast = take(motion - slow, spline.rows());
  const Index pairs = fast.size() - 1;
  const double lasting =
      std::max(fast.head(pairs).dot(fast.tail(pairs)), kLeast * fast.squaredNorm()) / pairs;
  return deviation(take(slow, spline.rows())) > kRatio * std::sqrt(lasting);
}

}  // namespace

Motion::Motion(const Problem& problem) : time_(problem.time) {
  const Rows valid = rows_without(problem.flags, kBad | kMissing);
  const Rows present =
      rows_where(problem.size(), [&](Index i) { return !std::isnan(problem.flux[i]); });
  usable_ = length(valid);
  Matrix scores;
  if (problem.neighbor_pixels() > 0) {
    const Pixels pixels = [&](const Rows& rows) { return problem.neighbors(rows); };
    const Index count = std::min(kNeighborComponents, usable_ / kRowsPerTerm / 2);
    scores =
        project(pixels, present, problem.size(), principal_axes(pixels, valid, problem.bin, count));
  } else {
    scores = own_motion(problem, valid, present);
    if (scores.cols() == 0) scores = problem.positions;  // they are the less precise
  }
  Index kept = 0;
  for (Index j = 0; j < scores.cols(); ++j) {
    const Vector values = take_rows(scores.col(j), valid);
    const double scale = std::max(robust_sigma(values), 0.1 * deviation(values));
    // Far beyond the usual range, a frame is wild and its powers would overflow any fit.
    constexpr double kFurthest = 30;
    if (scale > 1e-9 * values.cwiseAbs().maxCoeff())
      scores.col(kept++) =
          ((scores.col(j).array() - median(values)) / scale).max(-kFurthest).min(kFurthest);
  }
  components_ = scores.leftCols(kept);
  drifts_ = kept > 0 && mostly_slow(components_.col(0), Spline(time_, kCoarseKnots, valid));
}

Matrix Motion::terms(int powers, double days, bool across) const {
  const Index k = components_.cols();
  if (k == 0 || drifts_) return components_;
  const Index series = powers + (across && k > 1);
  const Index room = std::min((usable_ / kRowsPerTerm - k) / series, kMostKnots);
  const double span = time_[time_.size() - 1] - time_[0];
  const Matrix splines = room < 4 || days == 0
                             ? Matrix(Matrix::Ones(time_.size(), 1))
                             : Spline(time_, std::max(days, span / (room - 3)), {}).basis();
  const Index m = splines.cols();
  Matrix out(time_.size(), k + series * m);
  out.leftCols(k) = components_;
  Eigen::ArrayXd factor = components_.col(0);
  for (Index s = 0; s < series; ++s) {
    if (s == powers) factor = components_.col(1);
    out.middleCols(k + s * m, m) = splines.array().colwise() * factor;
    factor *= components_.col(0).array() / 2;  // half, so that the powers stay of one size
  }
  return out;
}

Matrix Motion::shifts() const {
  constexpr Index kComponents = 4;  // the roll, its square and cube, and the drift across it
  constexpr double kUsual = 6;      // scatters; beyond, an image is held rather than extrapolated
  const Index n = time_.size(), k = std::min(kComponents, components_.cols());
  if (k == 0) return Matrix::Ones(n, 1);
  Matrix out(n, k + 4);
  out.col(0).setOnes();
  out.middleCols(1, k) = components_.leftCols(k).array().max(-kUsual).min(kUsual) / 2;
  out.col(k + 1) = out.col(1).array().square() / 2;
  out.col(k + 2) = out.col(1).array().cube() / 4;
  out.col(k + 3) = 2 * (time_.array() - time_[0]) / (time_[n - 1] - time_[0]) - 1;
  return out;
}

Matrix normal_matrix(View a) {
  Matrix normal = Matrix::Zero(a.cols(), a.cols());
  if (a.cols() == 0) return normal;
  add_gram(normal, 1, a);
  normal.diagonal().array() +=
      1e-9 * normal.diagonal().array() + 1e-7 * median(normal.diagonal()) + 1e-100;
  return normal;
}

MotionFit::MotionFit(View terms, const Spline& baseline)
    : terms_(terms), baseline_(baseline), whitened_(baseline.rough(terms)) {
  if (terms.cols() == 0) return;
  lower_ = normal_matrix(take_rows(whitened_, baseline.rows()));
  require(cholesky(lower_), "the motion cannot be fitted: the pixels are out of range");
  solve_right(lower_, whitened_);
}

Matrix MotionFit::model(View y) const {
  constexpr double kLeastScore = 2;  // sigma; noise passes that in one term of twenty
  if (terms_.cols() == 0) return Matrix::Zero(y.rows(), y.cols());
  const Matrix fast = baseline_.rough(y);
  Matrix used = Matrix::Zero(y.rows(), y.cols());
  for (Index j = 0; j < y.cols(); ++j)
    for (const Index i : baseline_.rows()) used(i, j) = fast(i, j);
  Matrix scores = inner(whitened_, used);
  for (Index j = 0; j < y.cols(); ++j) {
    const double left = used.col(j).squaredNorm() - scores.col(j).squaredNorm();
    const double least = kLeastScore * kLeastScore * std::max(left, 0.0) / length(baseline_.rows());
    for (double& score : scores.col(j)) score = score * score > least ? score - least / score : 0;
  }
  solve_upper(lower_, scores);
  return product(terms_, scores);
}

Vector MotionFit::leverage() const {
  if (terms_.cols() == 0) return Vector::Zero(terms_.rows());
  return whitened_.rowwise().squaredNorm();
}

Rows inlier_rows(const Vector& residual, const Rows& rows) {
  const Vector values = take(residual, rows);
  const double centre = median(values), limit = 5 * robust_sigma(values);
  Rows inliers;
  for (const Index i : rows)
    if (std::abs(residual[i] - centre) <= limit) inliers.push_back(i);
  return length(inliers) >= kFewestCadences ? inliers : rows;
}

}  // namespace everest::detail
