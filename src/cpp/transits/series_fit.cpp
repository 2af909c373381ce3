#include "transits/series_fit.hpp"

#include <algorithm>

#include "model/motion.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

// The model is of a flux's logarithm, so a series is made as small a change of one as this.
constexpr double kSmall = 1e-4;

Stretch motion_stretch(Problem& problem, const Bins& bins) {
  problem.protect({true, false, {}, {}, {}});  // the star's own pixels must not show the motion
  const Matrix terms = Motion(problem).terms(4, 8, true);  // as in the reference light curve
  Stretch stretch;
  stretch.time = bins.means(problem.time);
  stretch.exposure = binned_exposure(usual_step(problem.time));
  stretch.columns.resize(bins.size(), terms.cols() + 1);
  stretch.columns.leftCols(terms.cols()) = 10 * kSmall * bins.means(terms);
  stretch.columns.rightCols(stretch.fixed = 1).setOnes();
  stretch.least_error = Vector::Zero(bins.size());
  stretch.transits = Mask::Zero(bins.size());
  stretch.is_target = false;
  stretch.kernel = {0, kSmall, 2};
  // The model raises them to what the series shows.
  stretch.error = 1e-3 * kSmall / median(bins.errors()) * bins.errors();
  return stretch;
}

void append_seen(Controls& controls, Control control) {
  if (control.values.sum() != 0) controls.push_back(std::move(control));
}

}  // namespace

SignalDesign::SignalDesign(const Star& star, const std::vector<Dimming>& signals)
    : problem(star),
      bins(problem.time, problem.variance.cwiseSqrt(), rows_without(problem.flags, kBad | kMissing),
           usual_step(problem.time)),
      motion(motion_stretch(problem, bins)),
      curves(bins.size(), length(signals)) {
  for (const Dimming& one : signals) {
    Transit& transit =
        transits.emplace_back(Transit{one.t0, one.period, one.duration, 0, one.depth});
    transit.grazing = one.impact / transit.reach(), transit.times = one.times;
    waves.push_back(one.wave);
    auto own = curves.col(length(waves) - 1);
    own = curve(transit, one.wave);
    if (!one.wave) motion.transits = motion.transits || own.array() > 0;
  }
  if (spare_rows(motion.transits) < 0) motion.transits = false;
  motion.clipped = motion.transits;
}

Vector SignalDesign::curve(const Transit& transit, bool wave) const {
  if (wave) return (2 * kPi / transit.period * (motion.time.array() - transit.t0)).cos();
  const Shape shape(transit);
  const double reach = (transit.duration + motion.exposure) / 2;
  return motion.time.unaryExpr([&](double time) {
    const double offset = transit.offset(time);
    return std::abs(offset) < reach ? shape(offset, motion.exposure) : 0.0;
  });
}

Matrix SignalDesign::binned(const double* series, Index columns) const {
  Matrix values = bins.means(Matrix::Map(series, problem.size(), columns));
  require(values.allFinite(), "the series must be finite");
  return values;
}

Control SignalDesign::event(const Shape& shape, double centre, double duration) const {
  const double reach = (duration + motion.exposure) / 2;
  const auto begin = motion.time.begin(), end = motion.time.end();
  const auto from = std::upper_bound(begin, end, centre - reach);
  Vector values(std::lower_bound(from, end, centre + reach) - from);
  for (Index i = 0; i < values.size(); ++i) values[i] = shape(from[i] - centre, motion.exposure);
  return {from - begin, values};
}

Controls SignalDesign::throughout(Index signal) const {
  Transit transit = transits[signal];
  transit.duration = std::min(transit.duration, 0.25);
  const Shape shape(transit);
  Controls all;
  for (double time = motion.time[0]; time < motion.time[motion.size() - 1];
       time += std::hypot(transit.duration, motion.exposure))
    append_seen(all, event(shape, time, transit.duration));
  return all;
}

std::array<Controls, 3> SignalDesign::controls(Index signal) const {
  constexpr double kNear = 4;  // days
  constexpr int kTrains = 24;  // on each side, which gives the scatter to a tenth
  const Transit& transit = transits[signal];
  const Shape shape(transit);
  const double width = std::hypot(transit.duration, motion.exposure);
  const double first = motion.time[0], last = motion.time[motion.size() - 1];
  std::array<Controls, 3> sets;
  for (double time = first; time < last; time += width / 2) {
    const double apart = std::abs(transit.offset(time));
    if (apart >= std::min(width, transit.period > 0 ? transit.period / 4 : width) &&
        apart <= kNear + width)
      append_seen(sets[0], event(shape, time, transit.duration));
  }
  for (double cycle = transit.cycle(first); cycle <= transit.cycle(last); ++cycle)
    append_seen(sets[1], event(shape, transit.centre(cycle), transit.duration));
  // Their periods differ just enough to be independent, but by under a factor of two.
  const double step = std::min(transit.duration / (2 * (last - first)), 0.6 / kTrains);
  for (int k = -kTrains; k <= kTrains && transit.period > 0 && 4 * transit.period < last - first;
       ++k) {
    Transit other = transit;
    other.times.clear();
    other.period *= std::exp(k * step);
    other.t0 = first + 0.618 * k * other.period;  // the golden ratio spreads the phases
    append_seen(sets[2], {0, curve(other, waves[signal])});
  }
  return sets;
}

std::optional<SeriesFit> SeriesFit::make(const SignalDesign& design, const Vector& values,
                                         Workers& workers) {
  const double scale = kSmall / std::max(robust_sigma(values), deviation(values) / 100);
  if (values.size() < kFewestCadences || !(scale < kInfinity)) return {};
  std::vector<Stretch> stretches{design.motion};
  stretches[0].fitted = scale * (values.array() - median(values));
  stretches[0].flux = 1 + stretches[0].fitted.array();
  SeriesFit fit(Series(std::move(stretches), workers), scale);
  const Series::Part& part = fit.model_.parts()[0];
  const Index m = design.curves.cols();
  for (const bool again : {false, true}) {  // spikes in the transits show once those are fitted
    if (again)
      fit.model_.NoiseModel::relearn(-design.curves * (fit.weights.transpose() * part.data),
                                     design.motion.least_error);
    const Matrix solved = part.covariance->solve(design.curves);
    Matrix normal = inner(design.curves, solved), covariance = Matrix::Identity(m, m);
    const Eigen::ArrayXd diagonal = normal.diagonal();
    normal.diagonal() = diagonal * (1 + 1e-6) + 1e-6;  // two may coincide
    if (!cholesky(normal)) return {};
    solve_cholesky(normal, covariance);
    fit.weights = product(solved, covariance);
    fit.errors = (diagonal > 0).select(covariance.diagonal().array().sqrt() / scale, kInfinity);
  }
  return fit;
}

Matrix SeriesFit::solved_rest(const SignalDesign& design, const Matrix& values) const {
  return model_.parts()[0].covariance->solve(
      scale_ * (values - product(design.curves, inner(weights, values))));
}

Matrix SeriesFit::scores(const Controls& controls, const Matrix& solved) const {
  Matrix all(length(controls), solved.cols());
  for (Index c = 0; c < all.rows(); ++c) {
    const auto& [first, values] = controls[c];
    const double denominator = model_.parts()[0].covariance->quadratic(first, values);
    all.row(c) = inner(values, solved.middleRows(first, values.size())) /
                 (denominator > 0 ? std::sqrt(denominator) : kInfinity);
  }
  return all;
}

double clipped_rms(const Vector& scores) {
  constexpr double kClip = 6;  // times the robust scatter
  if (scores.size() == 0) return 0;
  return std::sqrt(scores.array().abs().min(kClip * robust_rms(scores)).square().mean());
}

}  // namespace everest::detail
