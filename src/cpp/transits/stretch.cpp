#include "transits/stretch.hpp"

#include <algorithm>

#include "masking/segments.hpp"
#include "model/regression.hpp"
#include "numerics/statistics.hpp"
#include "tuning/validation.hpp"

namespace everest::detail {
namespace {

constexpr double kLongestCell = 0.0072;  // days: ten minutes, half of the shortest transit tried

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

// The rows of each cell, without those that stand alone far from the cadences around them.
std::vector<Rows> cells_of(const Stretch& fine, const Vector& flux, double width) {
  constexpr double kSpike = 5;  // sigma, as in the fit's clipping
  const Vector rough = flux - running_median(flux, 9);
  const double limit = kSpike * std::max(robust_sigma(rough), std::sqrt(median(fine.variance)));
  std::vector<Rows> cells;
  double last = -1;
  for (Index i = 0; i < flux.size(); ++i) {
    if (std::abs(rough[i]) > limit) continue;
    const double cell = std::floor((fine.time[i] - fine.time[0] + fine.exposure / 2) / width);
    if (cell != last) cells.emplace_back();
    cells.back().push_back(i);
    last = cell;
  }
  return cells;
}

// The means of cells alone would be too few to fix the PLD weights. So what the cadences within
// each cell tell of them goes into their prior, and nothing is lost but the timing within a cell.
Stretch averaged(const Stretch& fine, double width, Workers& workers) {
  const Index n = fine.time.size(), rank = fine.columns.cols();
  const Rows fitted = rows_where(n, [&](Index i) { return !fine.suspect[i]; });
  const Matern noise(take(fine.time, fitted), take(fine.variance, fitted), fine.kernel);
  const Vector flux = fine.data - Regression(fine.columns, fitted, noise, workers).model(fine.data);
  const std::vector<Rows> cells = cells_of(fine, flux, width);

  Stretch coarse;
  coarse.season = fine.season, coarse.exposure = width, coarse.kernel = fine.kernel;
  coarse.variance.resize(length(cells));
  Vector share = Vector::Zero(n), weight = Vector::Zero(n);  // in the mean; in the prior
  for (Index c = 0; c < length(cells); ++c) {
    coarse.variance[c] = 1 / take(fine.variance, cells[c]).cwiseInverse().sum();
    Index suspects = 0;
    for (const Index i : cells[c]) suspects += fine.suspect[i];
    coarse.suspect.push_back(2 * suspects > length(cells[c]));
    for (const Index i : cells[c]) {
      share[i] = coarse.variance[c] / fine.variance[i];
      weight[i] = suspects ? 0 : 1 / std::sqrt(fine.variance[i]);
    }
  }
  const auto means = [&](View a) {
    Matrix out = Matrix::Zero(length(cells), a.cols());
    for (Index j = 0; j < a.cols(); ++j)
      for (Index c = 0; c < length(cells); ++c)
        for (const Index i : cells[c]) out(c, j) += share[i] * a(i, j);
    return out;
  };
  const auto within = [&](View a, const Matrix& mean) {
    Matrix out = Matrix::Zero(n, a.cols());
    for (Index j = 0; j < a.cols(); ++j)
      for (Index c = 0; c < length(cells); ++c)
        for (const Index i : cells[c]) out(i, j) = weight[i] * (a(i, j) - mean(c, j));
    return out;
  };
  coarse.time = means(fine.time);
  coarse.columns = means(fine.columns);
  const Matrix design = within(fine.columns, coarse.columns);
  const Vector fast = fine.data - interpolate(coarse.time, means(flux), fine.time);
  Matrix lower = Matrix::Identity(rank, rank);
  add_gram(lower, 1, design);
  require(cholesky(lower), "the PLD equations are singular: lambda is too large for the errors");
  Matrix weights = inner(design, within(fast, means(fast)));
  solve_cholesky(lower, weights);
  coarse.data = means(fine.data) - product(coarse.columns, weights);
  solve_right(lower, coarse.columns);
  return coarse;
}

}  // namespace

double usual_step(const Vector& time) {
  const Vector steps = time.tail(time.size() - 1) - time.head(time.size() - 1);
  return median(take(steps, rows_where(steps.size(), [&](Index i) { return steps[i] > 0; })));
}

double searched_exposure(double step) {
  return step * std::max(std::floor(kLongestCell / step), 1.0);
}

std::vector<Stretch> make_stretches(const Season& season, Index number, Workers& workers,
                                    double share) {
  const Hyperparameters& hyper = season.hyperparameters;
  Problem problem(season.star);
  problem.protect(hyper.safeguards);
  problem.adapt(hyper);
  const Breakpoints& ends = hyper.breakpoints;
  const Rows usable = rows_without(problem.flags, kBad | kMissing);
  const double unit = problem.level * season.crowding, step = usual_step(problem.time);
  const double noise = hyper.noise_scale * hyper.noise_scale * problem.noise_variance;

  std::vector<Stretch> all(ends.size());
  workers.for_each(length(ends), [&](Index s) {
    const Index begin = s ? ends[s - 1] + 1 : 0, end = ends[s] + 1;
    const Rows rows = Segment{begin, begin, end, end}.select(usable);
    if (length(unmasked_positions(rows, problem.flags)) < kFewestCadences / 2) return;
    Stretch& stretch = all[s];
    stretch.season = number, stretch.exposure = step;
    stretch.time = take(problem.time, rows);
    stretch.data = take(problem.data, rows) / unit;
    stretch.data.array() -= median(stretch.data);
    stretch.variance = take(problem.variance, rows) / (unit * unit);
    for (const Index i : rows) stretch.suspect.push_back(problem.flags[i] || problem.faint[i]);
    const Kernel& kernel = hyper.kernel;
    stretch.kernel = {kernel.white / unit, kernel.amplitude / unit, kernel.timescale};

    const Regressors regressors = problem.regressors(rows);
    const Priors priors = within_rounding(stored_priors(hyper, s), regressors, noise);
    Factor factor = search_factor(regressors, priors, noise);
    const Index rank = search_rank(factor, 1, regressors, noise, workers);
    // The last column is the segment's level, which is free.
    stretch.columns.resize(length(rows), rank + 1);
    stretch.columns << factor.columns(rank) / unit, Vector::Ones(length(rows));
    if (searched_exposure(step) > step)
      stretch = averaged(stretch, searched_exposure(step), workers);
    workers.advance(share / length(ends));
  });
  const auto empty = [](const Stretch& stretch) { return stretch.time.size() < 5; };
  all.erase(std::remove_if(all.begin(), all.end(), empty), all.end());
  return all;
}

}  // namespace everest::detail
