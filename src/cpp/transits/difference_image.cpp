#include "transits/difference_image.hpp"

#include "model/motion.hpp"
#include "noise/bins.hpp"
#include "numerics/statistics.hpp"
#include "transits/series.hpp"

namespace everest::detail {
namespace {

// The model is of a flux's logarithm, so a series is made as small a change of one as this.
constexpr double kSmall = 1e-4;

// With all but the series itself, and the size of its regressors.
Stretch motion_stretch(Problem& problem, const Bins& bins, const Transits& transits) {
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
  for (const Transit& transit : transits)
    for (Index i = 0; i < bins.size(); ++i)
      stretch.transits[i] |= 2 * std::abs(transit.offset(stretch.time[i])) < transit.duration;
  stretch.is_target = false;
  stretch.clipped = stretch.transits;
  stretch.kernel = {0, kSmall, 2};
  // The model raises them to what the series shows.
  stretch.error = 1e-3 * kSmall / median(bins.errors()) * bins.errors();
  return stretch;
}

// The rms of `scores`, but for wild ones, and at least 1.
double scatter_over_one(const std::vector<double>& scores) {
  constexpr double kClip = 6;  // times the robust scatter
  if (scores.empty()) return 1;
  const Eigen::ArrayXd sizes = Vector::Map(scores.data(), length(scores)).cwiseAbs();
  return std::max(std::sqrt(sizes.min(kClip * robust_rms(sizes)).square().mean()), 1.0);
}

// What the motion leaves is far from Gaussian, and changes with time. So the model's error is
// multiplied by the scatter of the same template in the days around the transits.
double excess_in_time(const Series& model, const Transit& transit) {
  constexpr double kNear = 4;  // days
  const Series::Part& part = model.parts()[0];
  const Shape shape(transit);
  const double width = std::hypot(transit.duration, part.exposure);
  std::vector<double> scores;
  for (double time = part.time[0]; time < part.time[part.size() - 1]; time += width / 2) {
    const double apart = std::abs(transit.offset(time));
    if (apart < std::min(width, transit.period > 0 ? transit.period / 4 : width) ||
        apart > kNear + width)
      continue;
    const Measure control = model.event(part, shape, time, transit.duration);
    if (control.denominator > 0) scores.push_back(control.snr());
  }
  return scatter_over_one(scores);
}

// The transits themselves must agree, once their mean is subtracted.
double excess_in_transits(const Series& model, const Transit& transit) {
  const Series::Part& part = model.parts()[0];
  const Shape shape(transit);
  std::vector<double> scores;
  for (double cycle = transit.cycle(part.time[0]);
       cycle <= transit.cycle(part.time[part.size() - 1]); ++cycle)
    if (const Measure left = model.event(part, shape, transit.centre(cycle), transit.duration);
        left.denominator > 0)
      scores.push_back(left.snr());
  return scatter_over_one(scores);
}

// It also repeats, with the thrusters or a star's pulsation. That shows in the scatter of trains
// whose periods differ just enough to be independent.
double excess_in_period(const Series& model, const Transit& transit) {
  constexpr int kTrains = 24;  // on each side, which gives the scatter to a tenth
  const Vector& time = model.time();
  const double span = time[time.size() - 1] - time[0];
  std::vector<double> scores;
  for (int k = -kTrains; k <= kTrains && transit.period > 0 && transit.period < span / 4; ++k) {
    Transit other = transit;
    other.times.clear();
    other.period *= std::exp(k * transit.duration / (2 * span));
    other.t0 = time[0] + 0.618 * k * other.period;  // the golden ratio spreads the phases
    const Measure control = model.measure(model.curve(other), Weights::Ones(1));
    if (control.denominator > 0) scores.push_back(control.snr());
  }
  return scatter_over_one(scores);
}

}  // namespace

Changes changes_in_transit(const Star& star, const double* series, std::size_t columns,
                           std::size_t modelled, const std::vector<Finding>& signals, int threads) {
  require(modelled >= 1 && modelled <= columns && threads >= 1, "the series have the wrong shape");
  Problem problem(star);
  Transits transits;
  for (const Finding& one : signals) {
    Transit& transit =
        transits.emplace_back(Transit{one.t0, one.period, one.duration, 0, one.depth});
    transit.grazing = one.impact / transit.reach(), transit.times = one.times;
  }
  const Bins bins(problem.time, problem.variance.cwiseSqrt(),
                  rows_without(problem.flags, kBad | kMissing), usual_step(problem.time));
  Matrix values = bins.means(Matrix::Map(series, columns, problem.size()).transpose());
  require(values.allFinite(), "the series must be finite");
  for (auto column : values.colwise()) column.array() -= median(column);
  const Stretch common = motion_stretch(problem, bins, transits);

  const Index m = length(transits), own = modelled, rest = columns - modelled;
  Matrix change = Matrix::Zero(columns, m), error = Matrix::Constant(own, m, kInfinity);
  Workers workers(threads);
  workers.for_each(bins.size() < kFewestCadences ? 0 : own, [&](Index j) {
    const double scale =
        kSmall / std::max(robust_sigma(values.col(j)), deviation(values.col(j)) / 100);
    if (!(scale < kInfinity)) return;
    std::vector<Stretch> stretches{common};
    stretches[0].fitted = scale * values.col(j),
    stretches[0].flux = 1 + stretches[0].fitted.array();
    Series model(std::move(stretches), workers);
    Matrix curves(bins.size(), m);
    for (Index t = 0; t < m; ++t) curves.col(t) = model.curve(transits[t]);
    Matrix solved, covariance;
    Vector diagonal;
    for (const bool again : {false, true}) {  // spikes in the transits show once those are fitted
      if (again)
        model.NoiseModel::relearn(-scale * curves * change.row(j).transpose(), common.least_error);
      solved = model.parts()[0].covariance->solve(curves);
      Matrix normal = inner(curves, solved);
      diagonal = normal.diagonal(), covariance = Matrix::Identity(m, m);
      normal.diagonal() = diagonal.array() * (1 + 1e-6) + 1e-6;  // two may coincide
      if (!cholesky(normal)) return;
      solve_cholesky(normal, covariance);
      solved = solved * covariance;
      change.row(j) = model.parts()[0].data.transpose() * solved / scale;
    }
    if (j == 0 && rest > 0) change.bottomRows(rest) = inner(values.rightCols(rest), solved);

    model.subtract_dips(-scale * curves * change.row(j).transpose());
    for (Index t = 0; t < m; ++t) {
      if (!(diagonal[t] > 0)) continue;
      const double excess =
          std::max({excess_in_time(model, transits[t]), excess_in_transits(model, transits[t]),
                    excess_in_period(model, transits[t])});
      error(j, t) = std::sqrt(covariance(t, t)) * excess / scale;
    }
  });
  return {{change.data(), change.data() + change.size()},
          {error.data(), error.data() + error.size()}};
}

}  // namespace everest::detail
