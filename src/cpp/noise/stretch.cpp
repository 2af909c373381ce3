#include "noise/stretch.hpp"

#include <algorithm>

#include "masking/segments.hpp"
#include "noise/bins.hpp"
#include "numerics/statistics.hpp"
#include "safeguards/known_transits.hpp"
#include "solve/solve.hpp"
#include "tuning/validation.hpp"

namespace everest::detail {
namespace {

// The original's files hold priors at which the covariance is mostly rounding error.
Priors within_rounding(Priors priors, const Regressors& regressors, double noise_variance) {
  for (int order = 0; order < kOrders; ++order) {
    Priors alone;
    alone.own[order] = priors.own[order], alone.neighbor[order] = priors.neighbor[order];
    const double excess =
        kEpsilon * median(regressors.variance(alone)) / (10 * kRoundingLimit * noise_variance);
    if (excess > 1) priors.own[order] /= excess, priors.neighbor[order] /= excess;
  }
  return priors;
}

// The means of bins alone would be too few to fix the PLD weights. So what the cadences within
// each bin tell of them goes into their prior, and nothing is lost but the timing within a bin.
Stretch binned(const Stretch& fine) {
  const Index rank = fine.columns.cols();
  const Vector star = fine.fitted - fine.columns * fitted_weights(fine);
  const Bins bins(fine.time, fine.error, without_spikes(star, fine.error), fine.exposure);
  Stretch coarse;
  coarse.season = fine.season, coarse.crowding = fine.crowding, coarse.kernel = fine.kernel;
  coarse.exposure = binned_exposure(fine.exposure), coarse.fixed = fine.fixed;
  coarse.time = bins.means(fine.time), coarse.error = bins.errors();
  coarse.least_error = bins.means(fine.least_error) * std::sqrt(fine.exposure / coarse.exposure);
  coarse.transits = bins.share(fine.transits).array() > 0;
  coarse.clipped = bins.share(fine.clipped).array() > 0.5;
  coarse.columns = bins.means(fine.columns);

  const Eigen::ArrayXd weight = bins.clear_of(fine.clipped).select(fine.error.array().inverse(), 0);
  const auto within = [&](View a, const Matrix& means) -> Matrix {
    return (a - take_rows(means, bins.of_rows())).array().colwise() * weight;
  };
  const Matrix design = within(fine.columns, coarse.columns);
  const Vector fast = fine.fitted - interpolate(coarse.time, bins.means(star), fine.time);
  Matrix lower = Matrix::Identity(rank, rank);
  add_gram(lower, 1, design);
  require(cholesky(lower), "the PLD equations are singular: lambda is too large for the errors");
  Matrix weights = inner(design, within(fast, bins.means(fast)));
  solve_cholesky(lower, weights);
  const Vector known =
      product(coarse.columns, weights).array() - median(product(coarse.columns, weights));
  coarse.fitted = bins.means(fine.fitted) - known;
  coarse.flux = bins.means(fine.flux).array() * (-known.array()).min(5.0).exp();
  solve_right(lower, coarse.columns);
  return coarse;
}

// Projects the known transits that leak out of the regressors, as the final model does. Returns
// (n) the noise of the reference light curve in those, and 0 elsewhere.
Vector protect_transits(Problem& problem, const Hyperparameters& hyper, Workers& workers) {
  Vector noise = Vector::Zero(problem.size());
  const Matrix shapes = known_transits(problem, problem.flags).shapes;
  std::optional<Motion> motion;
  if (hyper.safeguards.applied && !shapes.isZero(0)) motion.emplace(problem);
  problem.protect(hyper.safeguards);
  problem.adapt(hyper);
  if (!motion) return noise;
  const auto leaks = find_transit_leaks(problem, *motion, problem.flags, hyper.safeguards, [&] {
    Result result;
    result.hyperparameters = hyper, result.flags = problem.flags;
    solve(problem, &*motion, result, nullptr, workers, 0);
    return result.flux;
  });
  if (!leaks) return noise;
  problem.protect(leaks->safeguards);
  for (Index t = 0; t < shapes.cols(); ++t)
    if (leaks->leaking[t]) noise = (shapes.col(t).array() != 0).select(leaks->noise, noise);
  return noise;
}

}  // namespace

Vector fitted_weights(const Stretch& stretch) {
  const Kernel& kernel = stretch.kernel;
  const Vector variance = stretch.clipped.select(kIgnored, stretch.error.cwiseAbs2());
  const double amplitude = std::min(kernel.amplitude, 1e5 * median(stretch.error));
  const Process process(steps_between(stretch.time), variance,
                        {1, amplitude, kernel.timescale, 0, 1});
  return Posterior(process, stretch.columns, stretch.fitted).weights.col(0);
}

std::vector<Stretch> make_stretches(const Season& season, Index number, Workers& workers,
                                    double share) {
  const Hyperparameters& hyper = season.hyperparameters;
  Problem problem(season.star);
  const Vector least_error = protect_transits(problem, hyper, workers);
  const Flags flags = known_transits(problem, problem.flags).flags;
  const Breakpoints& ends = hyper.breakpoints;
  const Rows usable = rows_without(flags, kBad | kMissing);
  const double unit = problem.level, step = usual_step(problem.time);
  const double noise = hyper.noise_scale * hyper.noise_scale * problem.noise_variance;
  const Vector error = hyper.noise_scale / unit * Vector::Map(season.star.flux_err, problem.size());
  const Matrix drift = Matrix::Map(season.drift, season.drift_terms, problem.size()).transpose();

  std::vector<Stretch> all(ends.size());
  workers.for_each(length(ends), [&](Index s) {
    const Index begin = s ? ends[s - 1] + 1 : 0, end = ends[s] + 1;
    const Rows rows = Segment{begin, begin, end, end}.select(usable);
    if (length(unmasked_positions(rows, flags)) < kFewestCadences / 2) return;
    Stretch& stretch = all[s];
    stretch.season = number, stretch.crowding = season.crowding, stretch.exposure = step;
    stretch.time = take(problem.time, rows);
    stretch.flux = 1 + take(problem.relative(problem.flux), rows).array();
    stretch.error = take(error, rows), stretch.least_error = take(least_error, rows);
    stretch.fitted = take(problem.data, rows) / unit;
    stretch.fitted.array() -= median(stretch.fitted);
    stretch.transits = stretch.clipped = Mask::Zero(length(rows));
    for (Index i = 0; i < length(rows); ++i) {
      stretch.transits[i] = flags[rows[i]] & kTransit;
      stretch.clipped[i] = flags[rows[i]] || problem.faint[rows[i]];
    }
    const Kernel& kernel = hyper.kernel;
    stretch.kernel = {kernel.white / unit, kernel.amplitude / unit, kernel.timescale};

    const Regressors regressors = problem.regressors(rows);
    const Priors priors = within_rounding(stored_priors(hyper, s), regressors, noise);
    Factor factor = search_factor(regressors, priors, noise);
    const Index rank = search_rank(factor, 1, regressors, noise, workers);
    // The last column is the segment's level, which is free.
    stretch.fixed = drift.cols() + 1;
    stretch.columns.resize(length(rows), rank + stretch.fixed);
    stretch.columns.leftCols(rank) = factor.columns(rank) / unit;
    stretch.columns.middleCols(rank, drift.cols()) = take_rows(drift, rows) / unit;
    stretch.columns.rightCols(1).setOnes();
    if (binned_exposure(step) > step) stretch = binned(stretch);
    workers.advance(share / length(ends));
  });
  const auto empty = [](const Stretch& stretch) { return stretch.size() < 5; };
  all.erase(std::remove_if(all.begin(), all.end(), empty), all.end());
  return all;
}

}  // namespace everest::detail
