#include "safeguards/images.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

struct Slopes {
  Vector values, errors;
};

// Of each column of y (n, m) on x (n), over `rows`. The errors are the larger of those of the white
// `noise` (m) and of the scatter between days, since what is left of the roll is not white.
Slopes regress(const Vector& x, View y, const Rows& rows, const Vector& time, const Vector& noise) {
  const Vector part = take(x, rows);
  const double power = part.squaredNorm();
  Slopes out{Vector(y.cols()), Vector(y.cols())};
  for (Index j = 0; j < y.cols(); ++j) {
    const Vector values = take_rows(y.col(j), rows);
    const double slope = part.dot(values) / power;
    double sum = 0, squares = 0, start = time[rows[0]];
    for (Index i = 0; i < part.size(); ++i) {
      if (time[rows[i]] > start + 1) squares += sum * sum, sum = 0, start = time[rows[i]];
      sum += part[i] * (values[i] - slope * part[i]);
    }
    out.values[j] = slope;
    out.errors[j] = std::max(std::sqrt(squares + sum * sum) / power, noise[j] / std::sqrt(power));
  }
  return out;
}

bool localised(const Trace& trace) {
  return trace.kind == Trace::kEvent || trace.kind == Trace::kMasked;
}

struct Group {
  Source sum;
  double strongest;  // the power of the member that gave it its frequency
  Index members;

  bool repeats() const { return sum.trace.kind == Trace::kEvent && members > 1; }
  bool same_kind(const Source& other) const {
    return sum.trace.kind == other.trace.kind &&
           (sum.trace.frequency > 0) == (other.trace.frequency > 0);
  }

  // Between the images, in units of what noise and the roll allow. The roll moves an image by up
  // to about its own difference from the aperture's.
  double distance(const Source& other) const {
    return (sum.change - other.change).norm() /
           (2 * std::hypot(sum.error, other.error) +
            std::max(sum.change.norm(), other.change.norm()) + kEpsilon);
  }

  void add(const Source& other) {
    const double share = other.power / (sum.power + other.power);
    if (other.power > strongest)
      strongest = other.power, sum.trace.frequency = other.trace.frequency;
    sum.trace.shape += other.trace.shape;
    sum.trace.noise += share * (other.trace.noise - sum.trace.noise);
    sum.change += share * (other.change - sum.change);
    sum.error = std::hypot((1 - share) * sum.error, share * other.error);
    sum.power += other.power;
    ++members;
  }
};

}  // namespace

Images::Images(const Problem& problem, const Witness& witness, double knots)
    : problem_(problem),
      witness_(witness),
      fine_(problem.time, knots, witness.calm),
      coarse_(problem.time, kCoarseKnots, witness.calm),
      fit_(witness.terms, fine_),
      light_((1 + witness.flux.array()).max(0.02)),
      fractions_(Matrix::Zero(problem.size(), problem.own_pixels())),
      usual_(problem.own_pixels()) {
  const Matrix known = problem.fractions(witness.sound);
  for (Index j = 0; j < known.cols(); ++j) {
    for (Index i = 0; i < known.rows(); ++i) fractions_(witness.sound[i], j) = known(i, j);
    usual_[j] = median(take_rows(fractions_.col(j), witness.calm));
  }
  const Matrix left = residuals(fractions_);
  fast_ = fine_.rough(left).array().colwise() * light_.array();
  slow_ = coarse_.rough(left).array().colwise() * light_.array();
  noise_.resize(known.cols());
  for (Index j = 0; j < known.cols(); ++j)
    noise_[j] = robust_sigma(take_rows(fast_.col(j), witness.calm));
}

Matrix Images::residuals(const Matrix& fractions) const {
  return fractions - fit_.model(fractions);
}

const Spline& Images::baseline(const Trace& trace) const {
  return trace.kind == Trace::kSlow ? coarse_ : fine_;
}

Rows Images::rows(const Trace& trace) const {
  if (!localised(trace)) return witness_.calm;
  return rows_where(trace.shape.size(), [&](Index i) { return trace.shape[i] != 0; });
}

std::optional<Source> Images::examine(Trace trace) const {
  const Rows used = rows(trace);
  const Vector shape = localised(trace) ? trace.shape : Vector(baseline(trace).rough(trace.shape));
  const double power = take(shape, used).squaredNorm();
  if (!(power > 0)) return std::nullopt;
  const Slopes change =
      regress(shape, trace.kind == Trace::kSlow ? slow_ : fast_, used, problem_.time, noise_);
  Vector usual = usual_;
  if (localised(trace)) {  // the aperture's image at that pointing
    usual.setZero();
    for (const Index i : used)
      usual +=
          shape[i] * shape[i] / power * (fractions_.row(i) - fast_.row(i) / light_[i]).transpose();
  }
  const Vector image = usual + change.values;
  const double error = change.errors.norm();

  // No two images of light lie further apart than 1.4, and those of stars a few pixels wide 0.8.
  // Motion changes the fractions several times more than the flux.
  constexpr double kFurthest = 1.2;
  // What is slow or has no period may be scattered light or a change of focus. A star's image has
  // no negative part, and is not much flatter than the aperture's own. The margins allow for a
  // wrong sky level.
  constexpr double kMostNegative = 0.15, kFlattest = 0.7;
  const auto negative = [](const Vector& a) { return -a.cwiseMin(0).sum(); };
  const Vector lit = usual.cwiseMax(0) / usual.cwiseMax(0).sum();
  const bool starlike = negative(image + 2 * change.errors) < kMostNegative + negative(usual) &&
                        image.squaredNorm() > kFlattest * lit.squaredNorm();
  const bool stellar = !trace.doubtful && change.values.norm() < kFurthest &&
                       (trace.kind == Trace::kFast || starlike);
  return Source{std::move(trace), change.values, error, power, stellar};
}

std::vector<Source> Images::sources() const {
  constexpr Index kMostOfAKind = 3;  // an aperture seldom holds more stars that vary
  std::vector<Group> groups;
  // Where a star has shown two events, a third with their image is its own too, though it would
  // not pass for a star's by itself.
  for (const bool second_chance : {false, true}) {
    if (second_chance && std::none_of(groups.begin(), groups.end(),
                                      [](const Group& group) { return group.repeats(); }))
      break;
    witness_.each_trace([&](Trace trace) {
      if (second_chance && trace.kind != Trace::kEvent) return;
      std::optional<Source> found = examine(std::move(trace));
      if (!found || found->stellar == second_chance) return;
      Group* nearest = nullptr;
      Index alike = 0;
      for (Group& group : groups) {
        if (!group.same_kind(*found) || (second_chance && !group.repeats())) continue;
        ++alike;
        if (!nearest || group.distance(*found) < nearest->distance(*found)) nearest = &group;
      }
      if (second_chance) {
        if (nearest && nearest->distance(*found) < 0.5) nearest->add(*found);
      } else if (!nearest || (nearest->distance(*found) > 1 && alike < kMostOfAKind)) {
        groups.push_back({*found, found->power, 1});
      } else {
        nearest->add(*found);
      }
    });
  }
  std::vector<Source> sums;
  for (Group& group : groups) sums.push_back(std::move(group.sum));
  return sums;
}

Loss Images::loss(const Source& source, const std::vector<double>& flux) const {
  const Trace& trace = source.trace;
  const Spline& spline = baseline(trace);
  const Vector lost =
      spline.rough(witness_.flux - problem_.relative(Vector::Map(flux.data(), length(flux))));
  const Vector shape = localised(trace) ? trace.shape : Vector(spline.rough(trace.shape));
  // Over one event, the witness's own error at that pointing does not average down.
  const double alike = trace.kind == Trace::kEvent ? 4.0 * problem_.bin : 1;
  const Vector noise =
      Vector::Constant(1, std::sqrt(alike) * robust_sigma(take(lost, witness_.calm)));
  // A glitch that the fit has mended is no loss.
  const Rows used = localised(trace) ? rows(trace) : calm_rows(lost, witness_.calm);
  const Slopes share = regress(shape, lost, used, problem_.time, noise);
  return {share.values[0], share.errors[0]};
}

void Images::blind(const std::vector<Source>& sources, Safeguards& safeguards) const {
  constexpr double kRidge =
      1e-4;  // on all but the mean image, since a single flare cannot fix them
  const Index pixels = fractions_.cols(), count = witness_.shifts.cols();
  std::vector<Matrix> signals, images(sources.size(), Matrix::Zero(count, pixels));
  for (const Source& source : sources)
    signals.emplace_back(witness_.shifts.array().colwise() *
                         (source.trace.shape.array() / light_.array()));
  Matrix cleaned = fractions_;
  for (int round = 0; round < 2; ++round) {  // the second fits the motion without the signals
    Matrix left = residuals(cleaned);
    for (Index s = 0; s < length(sources); ++s) {
      const Trace& trace = sources[s].trace;
      const Rows used = rows(trace);
      const auto weighted = [&](const Matrix& a) -> Matrix {
        return take_rows(baseline(trace).rough(a).array().colwise() * light_.array(), used);
      };
      const Matrix x = weighted(signals[s]);
      Matrix normal = normal_matrix(x), step = inner(x, weighted(left));
      normal.diagonal().tail(count - 1).array() += kRidge * normal(0, 0);
      if (!cholesky(normal)) continue;
      solve_cholesky(normal, step);
      images[s] += step;
      const Matrix explained = product(signals[s], step);
      cleaned -= explained;
      left -= explained;
    }
  }
  for (Index s = 0; s < length(sources); ++s)
    for (Index k = 0; k < count; ++k) {
      const Vector image = problem_.in_given_order(images[s].row(k).transpose());
      safeguards.signals.insert(safeguards.signals.end(), signals[s].col(k).begin(),
                                signals[s].col(k).end());
      safeguards.images.insert(safeguards.images.end(), image.begin(), image.end());
    }
}

}  // namespace everest::detail
