// The noise model, the likelihood and the star's trend against dense algebra.
#include "check.hpp"
#include "dense.hpp"
#include "noise/bins.hpp"
#include "noise/likelihood.hpp"
#include "noise/trend.hpp"
#include "numerics/statistics.hpp"

using namespace everest::detail;

namespace {

// The Matern term, and with `red` the correlated noise too. A gap of over half a day parts them.
Matrix dense_process(const Vector& time, const NoiseKernel& kernel, bool red) {
  Matrix k =
      dense::matern(time, Vector::Zero(time.size()), {0, kernel.amplitude, kernel.timescale});
  Rows piece(time.size());
  for (Index i = 1; i < time.size(); ++i) piece[i] = piece[i - 1] + (time[i] - time[i - 1] > 0.5);
  for (Index i = 0; i < k.rows(); ++i)
    for (Index j = 0; j < k.cols(); ++j) {
      k(i, j) += red * kernel.red * kernel.red *
                 std::exp(-std::abs(time[i] - time[j]) / kernel.red_timescale);
      k(i, j) *= piece[i] == piece[j];
    }
  return k;
}

Matrix block_of(const Matrix& a, const Rows& rows) {
  return take_rows(dense::turned(take_rows(a, rows)), rows);
}

// With a gap, a rotation of a third of a day, a flare and a dip.
dense::Toy eventful_toy(Index n) {
  dense::Toy toy(n, 9, 30);
  toy.time.tail(n / 3).array() += 0.9;
  for (Index i = 0; i < n; ++i) toy.flux.col(i) *= 1 + 0.004 * std::sin(19 * toy.time[i]);
  for (Index i = 0; i < 6; ++i) {
    toy.flux.col(60 + i) *= 1 + 0.01 * std::exp(-0.7 * i);
    toy.flux.col(130 + i) *= 0.997;
  }
  return toy;
}

}  // namespace

TEST(the_covariance_is_the_dense_one_for_any_window) {
  const Index n = 90;
  dense::Toy toy(n);
  toy.time.tail(40).array() += 1.5;
  const Vector variance = 1 + dense::random(n, 1, 4).array().square();
  const NoiseKernel kernel{1, 20, 0.7, 3, 0.06};
  const Matrix columns = 5 * dense::random(n, 11, 5), y = dense::random(n, 2, 6);
  Matrix k = dense_process(toy.time, kernel, true);
  k.diagonal() += variance;
  const Matrix c = k + dense::times(columns, dense::turned(columns));
  const Process process(steps_between(toy.time), variance, kernel);
  const Covariance covariance(process, columns);
  double log_determinant = 0;
  CHECK_BELOW(dense::distance(covariance.solve(y), dense::solve(c, y, &log_determinant)), 1e-11);
  CHECK_BELOW(std::abs(covariance.log_determinant() - log_determinant), 1e-9);
  CHECK_BELOW(dense::distance(Posterior(process, columns, y.col(0)).weights.col(0),
                              dense::times(dense::turned(columns), dense::solve(c, y.col(0)))),
              1e-11);
  const Eigen::ArrayXXd sliding = process.sliding_quadratics({{2, 0.8}, {7, 0.8}, {7, 1}});
  for (const Index first : {0, 17, 46, 83}) {  // at both ends, and across the gap
    Vector s = Vector::Zero(n);
    for (Index i = 0; i < 7; ++i) s[first + i] = std::pow(0.8, i);
    CHECK_BELOW(std::abs(sliding(first, 1) / s.dot(dense::solve(k, s).col(0)) - 1), 1e-10);
    s.segment(first, 7).setOnes();
    CHECK_BELOW(std::abs(sliding(first, 2) / s.dot(dense::solve(k, s).col(0)) - 1), 1e-10);
    for (const Index widest : {7, 20, Process::kBand, Process::kBand + 1}) {
      const Index width = std::min(widest, n - first);
      s.segment(first, width) = dense::random(width, 1, 7);
      const double expected = s.dot(dense::solve(c, s).col(0));
      CHECK_BELOW(std::abs(covariance.quadratic(first, s.segment(first, width)) / expected - 1),
                  1e-10);
    }
  }
}

TEST(the_regressors_have_the_papers_covariance) {
  const Index n = 240;
  dense::Toy toy(n, 9, 30);
  everest::Season season{toy.star(), {}};
  season.hyperparameters.breakpoints = {n - 1};
  season.hyperparameters.lambda = {1e9, 1e10, 1e10};
  Workers workers(2);
  const Matrix columns = make_stretches(season, 0, workers, 0)[0].columns;
  const double level = median(toy.sum());
  const Matrix paper = dense::pld(toy.fractions(), dense::turned(toy.neighbor),
                                  {{1e9, 1e10, 1e10}, {1e9, 1e10, 1e10}});
  // The level is free. The factor leaves out a hundredth of the noise variance, which is 100.
  const Matrix ours = (dense::times(columns, dense::turned(columns)).array() - 1) * level * level;
  CHECK_BELOW((paper - ours).diagonal().cwiseAbs().mean(), 1);
  CHECK_BELOW(dense::distance(paper, ours), 10);
}

TEST(the_likelihood_is_the_dense_one) {
  const Index n = 300;
  const dense::Toy toy = eventful_toy(n);
  everest::Options options;
  options.breakpoints = {149}, options.pld_order = 2, options.safeguards = false;
  const everest::Result fit = everest::detrend(toy.star(), options);
  everest::Season season{toy.star(), fit.hyperparameters, 0.8};
  season.star.flags = fit.flags.data();
  const everest::Likelihood like =
      everest::Likelihood::load(everest::Likelihood({season}, 2).save());
  const Index rows = length(like.time());
  CHECK(rows <= n - 4 && rows > n - 25);  // without the flare

  Workers workers(1);
  const NoiseModel model(all_stretches({season}, workers, 0), workers);
  const Matrix waves = model.variability()[0].wave_columns();
  CHECK(model.parts().size() == 2 && waves.cols() > 0);
  Matrix c = Matrix::Zero(rows, rows);
  Vector y(rows);
  Index at = 0;
  for (const NoiseModel::Part& part : model.parts()) {
    const Matrix own = waves.middleRows(part.first, part.size());
    Matrix k = dense_process(part.time, model.variability()[0].kernel(), true) +
               dense::times(part.columns, dense::turned(part.columns)) +
               dense::times(own, dense::turned(own));
    k /= 0.8 * 0.8;
    k.diagonal() += part.variance;
    const Rows used = rows_where(part.size(), [&](Index i) { return !part.ignored(i); });
    c.block(at, at, length(used), length(used)) = block_of(k, used);
    y.segment(at, length(used)) = take(part.data, used);
    at += length(used);
  }
  Matrix templates = Matrix::Zero(rows, 2);
  for (Index i = 0; i < rows; ++i) {
    templates(i, 0) = -(like.time()[i] > toy.time[129] && like.time()[i] < toy.time[136]);
    templates(i, 1) = std::sin(40 * like.time()[i]);
  }
  for (const double depth : {0.0, 0.003, 0.01}) {
    const Vector flux = 1 + depth * templates.col(0).array();
    const double expected = dense::log_likelihood(c, y - depth * templates.col(0));
    // The dense sum itself loses digits, since the level's prior is 1e8 times the noise.
    CHECK_BELOW(std::abs(like(flux.data(), rows) / expected - 1), 1e-5);
  }
  const Matrix by_row = dense::turned(templates), solved = dense::solve(c, templates);
  const everest::LinearFit found = like.fit(by_row.data(), rows, 2);
  const Matrix covariance = dense::solve(dense::times(by_row, solved), Matrix::Identity(2, 2));
  const Matrix best = dense::times(covariance, dense::times(dense::turned(solved), y));
  CHECK_BELOW(dense::distance(Matrix::Map(found.covariance.data(), 2, 2), covariance),
              1e-5 * covariance(0, 0));
  CHECK_BELOW(dense::distance(Vector::Map(found.coefficients.data(), 2), best), 1e-8);
  CHECK_BELOW(std::abs(found.coefficients[0] - 0.003 / 0.8), 4 * std::sqrt(found.covariance[0]));
}

TEST(the_trend_is_the_dense_posterior_mean) {
  const Index n = 300;
  const Vector time = eventful_toy(n).time, error = Vector::Constant(n, 1e-4),
               none = Vector::Zero(n);
  const Vector star = 0.004 * (19 * time.array()).sin() + 0.002 * time.array().sin();
  Vector flux = star.array().exp() + 1e-4 * dense::random(n, 1, 8).array();
  flux.segment(130, 6) *= 0.997;
  const double level = median(flux);
  Workers workers(1);
  const Vector trend = stellar_trend(time, flux, error, Mask::Ones(n), Mask::Zero(n), workers);
  // It is nearer to the star than the data are. With the dip in it, it would be four times as far.
  CHECK_BELOW((trend.array().log() - star.array()).matrix().norm() / std::sqrt(n), error[0]);

  Variability model(time, steps_between(time), usual_step(time), Mask::Zero(n));
  model.learn({flux / level, error / level, Matrix::Zero(n, kErrorDraws), none, none}, workers);
  const Vector variance = model.variance(Kept::kNoEvent);
  const Rows kept = rows_where(n, [&](Index i) { return variance[i] < kIgnored; });
  CHECK(variance.segment(130, 6).minCoeff() >= kIgnored && length(kept) > n - 12);
  const Matrix terms = model.wave_columns(), waves = dense::times(terms, dense::turned(terms));
  Matrix c = dense_process(time, model.kernel(), true) + waves;
  c.diagonal() += variance;
  Vector data = (flux / level).array().log(), levels(n);
  for (const auto& [first, end] : {std::pair<Index, Index>{0, n - n / 3}, {n - n / 3, n}})
    levels.segment(first, end - first)
        .setConstant(median(take(data, rows_where(end, [&, from = first](Index i) {
                                   return i >= from && variance[i] < kIgnored;
                                 }))));
  const Matrix cross =
      dense::turned(take_rows(dense_process(time, model.kernel(), false) + waves, kept));
  const Vector mean =
      levels + dense::times(cross, dense::solve(block_of(c, kept), take(data - levels, kept)));
  // A hundredth of the noise: the last step renews the frequencies and the noise a little.
  CHECK_BELOW(dense::distance((trend / level).array().log(), mean), 1e-6);
}
