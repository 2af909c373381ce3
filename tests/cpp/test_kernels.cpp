// Each fast kernel against plain dense algebra.
#include "check.hpp"
#include "dense.hpp"
#include "model/factor.hpp"
#include "model/regression.hpp"
#include "numerics/optimize.hpp"
#include "numerics/statistics.hpp"
#include "tuning/evidence.hpp"
#include "tuning/fold_products.hpp"
#include "tuning/validation.hpp"

using namespace everest::detail;
using dense::distance;
using dense::turned;

TEST(products_match_loops_at_every_edge_of_a_tile) {
  for (const Index m : {0, 1, 7, 14, 24, 53}) {
    for (const Index n : {0, 1, 3, 8, 19}) {
      for (const Index k : {0, 1, 9, 300}) {
        // Blocks of larger matrices, so that strides differ from sizes and nothing is aligned.
        const Matrix a = dense::random(m + 3, k + 1, 1), b = dense::random(n + 2, k + 1, 2);
        const Matrix at = turned(a), bt = turned(b), start = dense::random(m, n, 3);
        const Matrix expected = start - 2 * dense::times(a.block(1, 1, m, k), bt.block(1, 1, k, n));
        const double tolerance = 20 * kEpsilon * (k + 1);
        Matrix c = start;
        add_outer(c, -2, a.block(1, 1, m, k), b.block(1, 1, n, k));
        CHECK_BELOW(distance(c, expected), tolerance);
        const Matrix a3 = a.array().cube(), b3 = bt.array().cube();
        const Matrix cubes = dense::times(a3.block(1, 1, m, k), b3.block(1, 1, k, n));
        add_outer(c.setZero(), 1, a.block(1, 1, m, k), b.block(1, 1, n, k), 3);
        CHECK_BELOW(distance(c, cubes),
                    tolerance * std::max(1.0, dense::largest(a3) * dense::largest(b3)));
        add_inner(c = start, -2, at.block(1, 1, k, m), bt.block(1, 1, k, n));
        CHECK_BELOW(distance(c, expected), tolerance);
        add_times(c = start, -2, a.block(1, 1, m, k), bt.block(1, 1, k, n));
        CHECK_BELOW(distance(c, expected), tolerance);
      }
    }
    const Matrix a = dense::random(270, m, 4), expected = dense::lower(dense::times(turned(a), a));
    Matrix c = Matrix::Zero(m, m);
    add_gram(c, 1, a);
    CHECK_BELOW(distance(dense::lower(c), expected), 1e-11);
    add_outer_gram(c.setZero(), 1, turned(a));
    CHECK_BELOW(distance(dense::lower(c), expected), 1e-11);
  }
}

TEST(a_gram_wider_than_one_block_matches_loops) {
  const Matrix a = dense::random(5, 263, 4);
  Matrix c = Matrix::Zero(a.cols(), a.cols());
  add_gram(c, 1, a);
  CHECK_BELOW(distance(dense::lower(c), dense::lower(dense::times(turned(a), a))), 1e-13);
}

TEST(the_doubt_at_masked_rows_is_the_dense_posterior_variance) {
  const Index n = 120;
  const Matrix f = dense::random(n, 12, 5), root = dense::random(12, 30, 6);
  const Matrix precision = Matrix::Identity(12, 12) + dense::times(root, turned(root));
  Matrix l = precision, fast = f;
  CHECK(cholesky(l));
  for (Index j = 0; j < f.cols(); ++j) fast.col(j) -= savitzky_golay(f.col(j));
  Vector expected = dense::times(fast, dense::solve(precision, turned(fast))).diagonal();
  const Rows training = rows_where(n, [](Index i) { return i % 7 != 0; });  // both ends are masked
  for (const Index i : training) expected[i] = 0;
  CHECK_BELOW(distance(extrapolation_variance(f, l, training), expected), 1e-13);
}

TEST(shared_products_are_those_of_each_fold_alone) {
  dense::Toy toy(200);
  toy.time.tail(70).array() += 2;
  for (Index i = 3; i < 200; i += 11) toy.flags[i] = everest::kOutlier;
  const Problem problem(toy.star());
  const Rows all = rows_where(200, [](Index) { return true; }), used = unflagged(problem.flags);
  const Matrix columns = dense::random(200, 60, 7).array() + 30;
  Workers workers(2);
  // The filter forgets in a few cadences, or hardly at all.
  for (const everest::Kernel kernel : {everest::Kernel{0, 3000, 0.5}, {0, 10, 30}}) {
    const Folds folds(problem, all, problem.flags, kernel);
    FoldProducts products(folds);
    products.append(columns.leftCols(7), workers);
    const auto found = products.append(columns.rightCols(53), workers);
    Matrix x(length(used), 61);
    x << folds.flux(), take_rows(columns, used);
    const Matrix k = dense::matern(take(toy.time, used), take(problem.variance, used), kernel);
    for (Index f = 0; f < kFolds; ++f) {
      const Rows kept = rows_where(x.rows(), [&](Index i) {
        return i < folds[f].begin || i >= folds[f].begin + folds[f].size;
      });
      const Matrix part = take_rows(x, kept), c = take_rows(turned(take_rows(k, kept)), kept);
      const Matrix expected = dense::times(turned(part), dense::solve(c, part));
      Matrix whole = expected;
      whole.bottomRows(53) = found[f];
      CHECK_BELOW(distance(dense::lower(whole), dense::lower(expected)),
                  1e-9 * dense::largest(expected.bottomRows(53)));
    }
  }
}

TEST(pruning_leaves_out_no_more_than_its_trace) {
  const dense::Toy toy(60, 6, 12);
  const Problem problem(toy.star());
  const Regressors regressors = problem.regressors(unflagged(problem.flags));
  const Priors whole{{1e6, 1e6, 1e6}, {1e6, 1e6, 1e6}}, pruned = regressors.pruned(whole, 3);
  Matrix all(60, 60), kept(60, 60);
  regressors.covariance(regressors, whole, all);
  regressors.covariance(regressors, pruned, kept);
  CHECK(pruned.dropped[2] > pruned.dropped[0] && (all - kept).trace() > 0);
  CHECK_BELOW((all - kept).trace(), 3);
  CHECK_BELOW(distance(regressors.variance(pruned), kept.diagonal()), 1e-8);
}

TEST(cholesky_and_its_solves_match_elimination) {
  for (const Index n : {0, 1, 5, 24, 25, 130}) {
    const Matrix root = dense::random(n, 2 * n, 5), a = dense::times(root, turned(root));
    Matrix l = a;
    CHECK(cholesky(l));
    CHECK_BELOW(distance(dense::times(dense::lower(l), turned(dense::lower(l))), a), 1e-11);
    for (const Index columns : {1, 3, 61}) {
      const Matrix b = dense::random(n, columns, 6);
      Matrix x = b;
      solve_cholesky(l, x);
      CHECK_BELOW(distance(x, dense::solve(a, b)), 1e-11);
    }
  }
  for (const double wrong : {-1.0, kNaN}) {
    Matrix a = Matrix::Identity(60, 60);
    a(41, 41) = wrong;
    CHECK(!cholesky(a));
  }
}

TEST(matern_matches_the_dense_kernel_across_gaps_and_repeated_times) {
  const Index n = 120;
  Vector time = Vector::LinSpaced(n, 0, 2.4);
  time.tail(50).array() += 9;
  time[20] = time[19];
  const Vector variance = 1 + dense::random(n, 1, 7).array().square();
  const Matrix y = dense::random(n, 11, 8);
  for (const double timescale : {1e-4, 0.5, 3.6, 100.0}) {
    const everest::Kernel kernel{0.7, 30, timescale};
    const Matrix k = dense::matern(time, variance, kernel);
    const Matern process(time, variance, kernel);
    double log_determinant = 0;
    const double tolerance = 10 * kEpsilon * n * 30 * 30;  // the condition number of K
    CHECK_BELOW(distance(process.solve(y), dense::solve(k, y, &log_determinant)), tolerance);
    CHECK_BELOW(std::abs(process.log_determinant() - log_determinant), tolerance);
    const double expected = dense::log_likelihood(k + 0.49 * Matrix::Identity(n, n), y.col(0));
    CHECK_BELOW(std::abs(matern_log_likelihood(time, y.col(0), variance, kernel) - expected),
                tolerance);
  }
}

TEST(newtons_identities_give_the_design_matrix_gram) {
  const Matrix own = dense::random(130, 5, 9), neighbor = dense::random(130, 3, 10);
  const Regressors regressors(own, neighbor);
  Workers workers(2);
  for (const Priors& priors :
       {Priors{{2, 0.5, 3}, {1, 4, 0.1}}, Priors::unit(0), Priors::unit(2)}) {
    const Matrix expected = dense::pld(own, neighbor, priors), a = dense::random(130, 3, 11);
    const double tolerance = 100 * kEpsilon * dense::largest(expected);
    Matrix found(130, 130);
    regressors.covariance(regressors, priors, found);
    CHECK_BELOW(distance(found, expected), tolerance);
    CHECK_BELOW(distance(regressors.variance(priors), expected.diagonal()), tolerance);
    CHECK_BELOW(distance(regressors.times(priors, a, workers), dense::times(expected, a)),
                tolerance);
  }
}

TEST(the_factor_leaves_out_no_more_than_its_budget) {
  const dense::Toy toy(260, 9, 30);
  const Priors priors{{1e8, 1e9, 1e10}, {1e8, 1e9, 1e10}};
  const Matrix s = dense::pld(toy.fractions(), turned(toy.neighbor), priors);
  const Regressors regressors(toy.fractions(), turned(toy.neighbor));
  const double rounding = 100 * kEpsilon * s.trace();
  Workers workers(1);
  Factor factor(regressors, priors);
  Index before = 0;
  for (const double budget : {1e6, 1e3, 1.0, 0.0}) {
    const Index rank = factor.grow(regressors, budget, workers);
    const Matrix f = factor.columns(rank), left = s - dense::times(f, turned(f));
    CHECK(rank > before);
    CHECK_BELOW(left.trace(), budget + rounding);
    CHECK_BELOW(dense::largest(left), budget + rounding);
    before = rank;
  }
  CHECK(factor.grow(regressors, 1e6, workers) < 30);
}

TEST(the_sweep_matches_dense_cross_validation) {
  const Index n = 180;
  const dense::Toy toy(n, 9, 30);
  const Problem problem(toy.star());
  const Rows rows = unflagged(problem.flags);
  const everest::Kernel kernel{0, 300, 3};
  const Matrix x = toy.fractions(), other = turned(toy.neighbor), fixed = 1e3 * x;
  const Vector grid = Eigen::Vector4d(0, 1e4, 1e8, 1e11);
  Workers workers(2);
  const Regressors regressors = problem.regressors(rows);
  Factor factor(regressors, Priors::unit(1));
  const Matrix found =
      sweep(Folds(problem, rows, problem.flags, kernel), fixed, regressors, factor, grid, workers);

  const Vector y = toy.sum().array() - median(toy.sum());
  const Matrix k = dense::matern(toy.time, problem.variance, kernel),
               unit = dense::pld(x, other, Priors::unit(1));
  for (Index i = 0; i < grid.size(); ++i) {
    const Matrix s = dense::times(fixed, turned(fixed)) + grid[i] * unit;
    for (Index f = 0; f < 3; ++f) {
      const Rows training = rows_where(n, [&](Index row) { return row / 60 != f; });
      const Matrix cross = take_rows(s, training),
                   c = take_rows(turned(take_rows(s + k, training)), training);
      Vector residual = y - dense::times(turned(cross), dense::solve(c, take(y, training)));
      residual.array() -= residual.mean();
      const Matrix smooth = k - Matrix(problem.variance.asDiagonal());
      const Vector rough = residual - dense::times(smooth, dense::solve(k, residual));
      const double expected =
          1e6 * robust_sigma(rough.segment(60 * f, 60)) / problem.level / std::sqrt(13);
      CHECK_BELOW(std::abs(found(i, f) / expected - 1), 0.005);  // a tenth of the rule's 5 %
    }
  }
}

TEST(the_five_percent_rule_stays_between_the_minima) {
  Matrix scatter(6, 3);
  scatter << 9, 9, 9, 5, 6, 7, 5.1, 5, 6, 5.2, 5.1, 5.5, 6, 5.2, 5, kNaN, kNaN, kNaN;
  CHECK(choose_lambda(scatter) == 3);  // the first fold allows no more
  scatter.col(2) = scatter.col(1);
  CHECK(choose_lambda(scatter) == 2);  // no fold has its minimum later
}

TEST(newton_steps_reach_the_dense_marginal_likelihoods_maximum) {
  const Index n = 100;
  const Matrix columns = dense::random(n, 60, 12);
  Rows group;
  for (Index j = 0; j < 60; ++j) group.push_back(j < 25);
  Matrix weights = dense::random(60, 1, 13);
  weights.topRows(25) *= 10;
  const Vector time = Vector::LinSpaced(n, 0, 2),
               y = dense::times(columns, weights) + dense::random(n, 1, 14);
  const everest::Kernel kernel{0, 2, 1};
  Evidence evidence(columns, group, y, rows_where(n, [](Index) { return true; }),
                    Matern(time, Vector::Ones(n), kernel));
  Vector lambda = Eigen::Vector2d(1e3, 1e-2);
  for (int i = 0; i < 20; ++i) {
    evidence.solve(lambda);
    lambda.array() *= evidence.step().array().exp();
  }
  const auto likelihood = [&](const Vector& prior) {
    Matrix scaled = columns;
    for (Index j = 0; j < 60; ++j) scaled.col(j) *= prior[group[j]];
    return dense::log_likelihood(
        dense::matern(time, Vector::Ones(n), kernel) + dense::times(scaled, turned(columns)), y);
  };
  for (const Index g : {0, 1}) {
    for (const double change : {0.99, 1.01}) {
      Vector other = lambda;
      other[g] *= change;
      CHECK_BELOW(likelihood(other), likelihood(lambda));
    }
  }
}

TEST(both_minimisers_find_the_bottom_of_a_tilted_valley) {
  const Vector bottom = Eigen::Vector3d(1.5, -2, 0.25);
  const Objective valley = [&](const Vector& x) {
    const Vector d = x - bottom;
    return x[0] > 4 ? kNaN : d.squaredNorm() + 5 * std::pow(d[0] + d[1] - d[2], 2);
  };
  CHECK_BELOW(distance(nelder_mead(valley, Vector::Constant(3, 3.5), 1, 1e-10).point, bottom),
              1e-4);
  CHECK_BELOW(distance(powell(valley, Vector::Constant(3, 3.5), 1, 1e-4, 30).point, bottom), 1e-2);
}

TEST(the_filters_keep_what_they_should) {
  const Eigen::ArrayXd x = Eigen::ArrayXd::LinSpaced(80, -1, 3);
  const Vector parabola = 2 - x + 3 * x.square();
  CHECK_BELOW(distance(savitzky_golay(parabola), parabola), 1e-12);
  const Vector y = dense::random(80, 1, 15), smooth = running_median(y, 9);
  for (Index i = 4; i < 76; ++i) CHECK(smooth[i] == median(y.segment(i - 4, 9)));
}
