#include "safeguards/images.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/axes.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// Motion changes the fractions at least five times as much as the flux.
constexpr double kMostMotion = 3;

struct Slopes {
  Vector values, errors;
};

// Of each column of y (n, m) on x (n), over `rows`, less the part along the orthonormal `ignored`
// (m, any). The errors are the larger of those of the white `noise` (m) and of the scatter between
// days, since what is left of the roll is not white.
Slopes regress(const Vector& x, View y, const Rows& rows, const Vector& time, const Vector& noise,
               View ignored) {
  Rows day;  // of each row
  for (Index i = 0, first = 0; i < length(rows); ++i) {
    const bool next = time[rows[i]] > time[rows[first]] + 1;
    if (next) first = i;
    day.push_back(i ? day.back() + next : 0);
  }
  Matrix sums = Matrix::Zero(day.back() + 1, y.cols());
  Vector powers = Vector::Zero(sums.rows());
  for (Index i = 0; i < length(rows); ++i) powers[day[i]] += x[rows[i]] * x[rows[i]];
  for (Index j = 0; j < y.cols(); ++j)
    for (Index i = 0; i < length(rows); ++i) sums(day[i], j) += x[rows[i]] * y(rows[i], j);
  if (ignored.cols() > 0) add_outer(sums, -1, product(sums, ignored), ignored);
  const double power = powers.sum();
  Slopes out{Vector(y.cols()), Vector(y.cols())};
  for (Index j = 0; j < y.cols(); ++j) {
    out.values[j] = sums.col(j).sum() / power;
    out.errors[j] = std::max((sums.col(j) - out.values[j] * powers).norm() / power,
                             noise[j] / std::sqrt(power));
  }
  return out;
}

// Over how many rows the reference's own error is alike. In one dip it is an error of the baseline
// or at that pointing, and does not average down. The scatter between several dips shows it.
double rows_alike(const Trace& trace, const Rows& rows, Index bin) {
  constexpr Index kSeveral = 4;
  if (!trace.localised()) return 1;
  Index runs = 1;
  for (Index i = 1; i < length(rows); ++i) runs += rows[i] > rows[i - 1] + kSeveral * bin;
  return runs >= kSeveral ? bin : double(length(rows)) / runs;
}

// The error of the depth of one dip of `width` rows, from the depths that `quiet` shows at other
// times: each stretch's mean, below those on either side. Infinite if there are too few stretches.
double dip_error(const Vector& quiet, Index width) {
  const Index count = quiet.size() / width - 2;
  if (count < kFewestCadences) return kInfinity;
  const Vector means = bin_means(quiet, width);
  return deviation(means.segment(1, count) - (means.head(count) + means.tail(count)) / 2);
}

Vector robust_sigmas(const Matrix& a) {
  Vector sigmas(a.cols());
  for (Index j = 0; j < a.cols(); ++j) sigmas[j] = robust_sigma(a.col(j));
  return sigmas;
}

struct Group {
  FoundSignal sum;
  double strongest;  // the power of the member that gave it its frequency

  bool repeats() const { return sum.trace.kind == Trace::kEvent && sum.members > 1; }
  bool same_kind(const FoundSignal& other) const {
    return sum.trace.kind == other.trace.kind && sum.trace.kind != Trace::kTrain &&
           (sum.trace.frequency > 0) == (other.trace.frequency > 0);
  }

  // Between the images, in units of what noise and the roll allow. The roll moves an image by up
  // to about its own difference from the aperture's.
  double distance(const FoundSignal& other) const {
    return (sum.steady - other.steady).norm() /
           (2 * std::hypot(sum.steady_error, other.steady_error) +
            std::max(sum.steady.norm(), other.steady.norm()) + kEpsilon);
  }

  void add(const FoundSignal& other) {
    const double share = other.power / (sum.power + other.power);
    if (other.power > strongest)
      strongest = other.power, sum.trace.frequency = other.trace.frequency;
    sum.trace.shape += other.trace.shape;
    sum.trace.noise += share * (other.trace.noise - sum.trace.noise);
    sum.change += share * (other.change - sum.change);
    sum.error = std::hypot((1 - share) * sum.error, share * other.error);
    sum.steady += share * (other.steady - sum.steady);
    sum.steady_error = std::hypot((1 - share) * sum.steady_error, share * other.steady_error);
    sum.correlated_error =
        std::hypot((1 - share) * sum.correlated_error, share * other.correlated_error);
    sum.power += other.power;
    ++sum.members;
  }
};

// One of a series of eclipses has the size of the others, even where the roll spoils its image.
bool like_its_dips(const FoundSignal& series, const FoundSignal& event) {
  constexpr Index kFewest = 4;
  constexpr double kFactor = 2;  // in the sum of squares, or 40 % in depth
  const double ratio = event.power * series.members / series.power;
  return series.members >= kFewest && series.trace.shape.sum() < 0 && event.trace.shape.sum() < 0 &&
         ratio < kFactor && ratio > 1 / kFactor;
}

}  // namespace

DifferenceImages::DifferenceImages(const Problem& problem, const ReferenceCurve& reference,
                                   double knots)
    : problem_(problem),
      reference_(reference),
      fine_(problem.time, knots, reference.inliers),
      coarse_(problem.time, kCoarseKnots, reference.inliers),
      fit_(reference.terms, fine_),
      light_((1 + reference.flux.array()).max(0.02)),
      fractions_(Matrix::Zero(problem.size(), problem.own_pixels())),
      usual_(problem.own_pixels()) {
  const Matrix known = problem.fractions(reference.valid);
  for (Index j = 0; j < known.cols(); ++j) {
    for (Index i = 0; i < known.rows(); ++i) fractions_(reference.valid[i], j) = known(i, j);
    usual_[j] = median(take_rows(fractions_.col(j), reference.inliers));
  }
  const Matrix left = residuals(fractions_);
  fast_ = fine_.rough(left).array().colwise() * light_.array();
  slow_ = coarse_.rough(left).array().colwise() * light_.array();
  loose_ = loose_axes();
  constexpr Index kSample = 500;  // rows, which give a scatter to 5 %
  Rows sample;
  for (Index i = 0; i < length(reference.inliers); i += length(reference.inliers) / kSample + 1)
    sample.push_back(reference.inliers[i]);
  Matrix sampled = take_rows(fast_, sample);
  noise_ = robust_sigmas(sampled);
  if (loose_.cols() > 0) add_outer(sampled, -1, product(sampled, loose_), loose_);
  steady_noise_ = robust_sigmas(sampled);
}

// Neighbours far across the field move a little otherwise. In a bright star, what they miss is far
// larger than a weak signal's mark on the fractions, though it hardly changes the flux.
Matrix DifferenceImages::loose_axes() const {
  constexpr Index kAxes = 6;  // two of motion, their squares and product, and focus
  constexpr double kMostSlope =
      0.2;                           // flux over fraction; the background's and a star's is about 2
  constexpr double kAboveNoise = 4;  // times the variance of the noisiest pixel's photons
  const Rows& inliers = reference_.inliers;
  const Pixels pixels = [&](const Rows& rows) { return take_rows(fast_, rows); };
  Matrix axes = principal_axes(pixels, inliers, problem_.bin, std::min(kAxes, fast_.cols() / 3));
  if (axes.cols() == 0) return axes;
  const Matrix scores = take_rows(product(fast_, axes), inliers);
  const Vector flux = take(fine_.rough(reference_.flux), inliers);
  const double photons = problem_.noise_variance / (problem_.level * problem_.level) *
                         length(inliers) * usual_.maxCoeff();
  Index kept = 0;
  for (Index j = 0; j < axes.cols(); ++j) {
    const double power = scores.col(j).squaredNorm();
    if (power > kAboveNoise * photons && std::abs(scores.col(j).dot(flux)) < kMostSlope * power)
      axes.col(kept++) = axes.col(j);
  }
  return axes.leftCols(kept);
}

Matrix DifferenceImages::residuals(const Matrix& fractions) const {
  return fractions - fit_.model(fractions);
}

const Spline& DifferenceImages::baseline(const Trace& trace) const {
  return trace.kind == Trace::kSlow ? coarse_ : fine_;
}

Rows DifferenceImages::rows(const Trace& trace) const {
  if (!trace.localised()) return reference_.inliers;
  return rows_where(trace.shape.size(), [&](Index i) { return trace.shape[i] != 0; });
}

std::optional<FoundSignal> DifferenceImages::examine(Trace trace) const {
  const Rows used = rows(trace);
  const Vector shape = trace.localised() ? trace.shape : Vector(baseline(trace).rough(trace.shape));
  const double power = take(shape, used).squaredNorm();
  constexpr double kDeepest = -1.2;  // more than all the light, and its noise: a damaged frame
  if (!(power > 0) || take(shape, used).minCoeff() < kDeepest) return std::nullopt;
  const Matrix& residuals = trace.kind == Trace::kSlow ? slow_ : fast_;
  const Slopes change =
      regress(shape, residuals, used, problem_.time, noise_, Matrix(usual_.size(), 0));
  const Slopes steady = regress(shape, residuals, used, problem_.time, steady_noise_, loose_);
  Vector usual = usual_;
  if (trace.localised()) {  // the aperture's image at that pointing
    usual.setZero();
    for (const Index i : used)
      usual +=
          shape[i] * shape[i] / power * (fractions_.row(i) - fast_.row(i) / light_[i]).transpose();
  }
  const Vector image = usual + steady.values;

  // No two images of light lie further apart than 1.4, and those of stars a few pixels wide 0.8.
  constexpr double kFurthest = 1.2;
  // At an unusual pointing, only the aperture's own image is beyond doubt.
  constexpr double kSameImage = 0.1;
  // What is slow or has no period may be scattered light or a change of focus. A star's image has
  // no negative part, and is not much flatter than the aperture's own. The margins allow for a
  // wrong background level.
  constexpr double kMostNegative = 0.15, kFlattest = 0.7;
  constexpr double kLooseNegative = 0.6;  // what leaving out the loose axes does to a second star's
  const auto negative = [](const Vector& a) { return -a.cwiseMin(0).sum(); };
  const Vector lit = usual.cwiseMax(0) / usual.cwiseMax(0).sum();
  const bool starlike =
      negative(image + 2 * steady.errors) <
          kMostNegative + negative(usual_) + (loose_.cols() > 0) * kLooseNegative &&
      image.squaredNorm() > kFlattest * lit.squaredNorm();
  // Without a period or a sudden start, only the image speaks for a star, and it must be a usual
  // one.
  const double furthest = trace.off_pointing  ? kSameImage
                          : trace.irregular() ? kFurthest / 2
                                              : kFurthest;
  const bool stellar = steady.values.norm() < furthest &&
                       (change.values - steady.values).norm() < kMostMotion &&
                       (trace.kind == Trace::kFast || starlike);
  return FoundSignal{
      std::move(trace),
      change.values,
      change.errors.norm(),
      steady.values,
      steady.errors.norm(),
      std::max(steady.errors.norm(),
               steady_noise_.norm() * std::sqrt(rows_alike(trace, used, problem_.bin) / power)),
      power,
      stellar};
}

std::vector<FoundSignal> DifferenceImages::signals() const {
  constexpr Index kMostOfAKind = 3;  // an aperture seldom holds more stars that vary
  constexpr double kAlike = 0.7;     // as a distance: images within 40 degrees of each other
  std::vector<Group> groups;
  // Where a star has shown two events, a third with their image is its own too, though it would
  // not pass for a star's by itself.
  for (const bool second_chance : {false, true}) {
    if (second_chance && std::none_of(groups.begin(), groups.end(),
                                      [](const Group& group) { return group.repeats(); }))
      break;
    reference_.each_trace([&](Trace trace) {
      if (second_chance && trace.kind != Trace::kEvent) return;
      std::optional<FoundSignal> found = examine(std::move(trace));
      if (!found || found->stellar == second_chance) return;
      Group* nearest = nullptr;
      Index alike = 0;
      for (Group& group : groups) {
        if (!group.same_kind(*found) || (second_chance && !group.repeats())) continue;
        ++alike;
        if (!nearest || group.distance(*found) < nearest->distance(*found)) nearest = &group;
      }
      if (second_chance) {
        const bool same_image = nearest && nearest->distance(*found) < kAlike &&
                                (found->change - found->steady).norm() < kMostMotion;
        if (same_image) {
          nearest->add(*found);
        } else if (nearest && like_its_dips(nearest->sum, *found)) {
          found->change = nearest->sum.change, found->steady = nearest->sum.steady;
          nearest->add(*found);
        }
      } else if (!nearest || (nearest->distance(*found) > 1 && alike < kMostOfAKind)) {
        groups.push_back({*found, found->power});
      } else {
        nearest->add(*found);
      }
    });
  }
  std::vector<FoundSignal> sums;
  for (Group& group : groups) sums.push_back(std::move(group.sum));
  return sums;
}

Loss DifferenceImages::loss(const Trace& trace, const std::vector<double>& flux) const {
  const Spline& spline = baseline(trace);
  const Vector difference =
      reference_.flux - problem_.relative(Vector::Map(flux.data(), length(flux)));
  const Vector lost = spline.rough(difference);
  const Vector shape = trace.localised() ? trace.shape : Vector(spline.rough(trace.shape));
  // A glitch that the fit has mended is no loss.
  const Rows used = trace.localised() ? rows(trace) : inlier_rows(lost, reference_.inliers);
  const double alike = rows_alike(trace, used, problem_.bin);
  double error =
      robust_sigma(take(lost, reference_.inliers));  // of `alike` rows, if none averages down
  if (alike > problem_.bin)
    error = std::min(error, dip_error(take(difference, reference_.inliers), std::lround(alike)));
  const Vector noise = Vector::Constant(1, std::sqrt(alike) * error);
  const Slopes share = regress(shape, lost, used, problem_.time, noise, Matrix(1, 0));
  return {share.values[0], share.errors[0]};
}

Signal DifferenceImages::describe(const FoundSignal& signal, double lost_unguarded,
                                  double lost) const {
  const Trace& trace = signal.trace;
  const Vector shape = take(trace.shape, reference_.valid);
  Index top = 0;
  shape.cwiseAbs().maxCoeff(&top);
  Signal out;
  out.period = trace.frequency > 0 ? 1 / trace.frequency : 0;
  out.time = trace.localised() ? problem_.time[reference_.valid[top]] : 0;
  out.amplitude = trace.localised()
                      ? shape[top]
                      : std::sqrt(2.0) * deviation(take(trace.shape, reference_.inliers));
  out.kept_unguarded = 1 - lost_unguarded;
  out.kept = 1 - lost;
  const Vector image = problem_.in_given_order(usual_ + signal.change);
  out.image.assign(image.begin(), image.end());
  out.image_error = signal.error;
  return out;
}

Vector DifferenceImages::signal_in(const Matrix& left, const Matrix& image) const {
  const Matrix change = product(reference_.shifts, image);  // (n, pixels) b - a at each pointing
  const Eigen::RowVectorXd mean = take_rows(left, reference_.inliers).colwise().mean();
  Vector signal = Vector::Zero(left.rows());
  for (const Index i : reference_.valid)
    signal[i] = change.row(i).dot(left.row(i) - mean) / (change.row(i).squaredNorm() + kEpsilon);
  return signal;
}

void DifferenceImages::project_out(const std::vector<FoundSignal>& signals, Safeguards& safeguards,
                                   bool last) const {
  // On all but the mean image, since a single flare cannot fix them.
  constexpr double kRidge = 1e-4;
  const Index pixels = fractions_.cols(), count = reference_.shifts.cols();
  std::vector<Matrix> terms, images(signals.size(), Matrix::Zero(count, pixels));
  for (const FoundSignal& signal : signals)
    terms.emplace_back(reference_.shifts.array().colwise() *
                       (signal.trace.shape.array() / light_.array()));
  Matrix cleaned = fractions_;
  for (int round = 0; round < 2; ++round) {  // the second fits the motion without the signals
    Matrix left = residuals(cleaned);
    for (Index s = 0; s < length(signals); ++s) {
      const Trace& trace = signals[s].trace;
      const Rows used = rows(trace);
      const auto weighted = [&](const Matrix& a) -> Matrix {
        return take_rows(baseline(trace).rough(a).array().colwise() * light_.array(), used);
      };
      const Matrix x = weighted(terms[s]);
      Matrix normal = normal_matrix(x), step = inner(x, weighted(left));
      normal.diagonal().tail(count - 1).array() += kRidge * normal(0, 0);
      if (!cholesky(normal)) continue;
      solve_cholesky(normal, step);
      images[s] += step;
      const Matrix explained = product(terms[s], step);
      cleaned -= explained;
      left -= explained;
    }
  }
  // Irregular variability goes on at frequencies where the reference cannot tell it from noise. The
  // fractions show it there, so all that they hold of its image is projected out. That is not done
  // if motion is left in them, which PLD needs, or if other terms come before or after.
  const bool shown = loose_.cols() == 0 && safeguards.signals.empty() && last;
  for (Index s = 0; s < length(signals); ++s)
    if (shown && signals[s].trace.irregular())
      terms[s].array() +=
          reference_.shifts.array().colwise() * signal_in(residuals(cleaned), images[s]).array();
  for (Index s = 0; s < length(signals); ++s)
    for (Index k = 0; k < count; ++k) {
      const Vector image = problem_.in_given_order(images[s].row(k).transpose());
      safeguards.signals.insert(safeguards.signals.end(), terms[s].col(k).begin(),
                                terms[s].col(k).end());
      safeguards.images.insert(safeguards.images.end(), image.begin(), image.end());
    }
}

}  // namespace everest::detail
