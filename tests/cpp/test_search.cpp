// The search's statistic against dense algebra, and the search itself on planted transits.
#include "check.hpp"
#include "dense.hpp"
#include "numerics/statistics.hpp"
#include "transits/folding.hpp"
#include "transits/series.hpp"

using namespace everest::detail;

namespace {

void plant(dense::Toy& toy, const Transit& transit) {
  const Shape shape(transit);
  for (Index i = 0; i < toy.time.size(); ++i)
    toy.flux.col(i) *= 1 - transit.depth * shape(transit.offset(toy.time[i]), kLongCadence);
}

}  // namespace

TEST(the_metric_is_the_dense_inverse_for_any_window) {
  const Index n = 90;
  dense::Toy toy(n);
  toy.time.tail(40).array() += 1.5;
  const Vector variance = 1 + dense::random(n, 1, 4).array().square();
  const everest::Kernel kernel{0, 20, 0.7};
  const Matrix columns = 5 * dense::random(n, 11, 5), y = dense::random(n, 2, 6);
  const Matrix c =
      dense::matern(toy.time, variance, kernel) + dense::times(columns, dense::turned(columns));
  const Metric metric(Matern(toy.time, variance, kernel), columns);
  CHECK_BELOW(dense::distance(metric.solve(y), dense::solve(c, y)), 1e-11);
  for (const Index first : {0, 17, 46, 83}) {  // at both ends, and across the gap
    Vector s = Vector::Zero(n);
    s.segment(first, 7) = dense::random(7, 1, 7);
    const double expected = s.dot(dense::solve(c, s).col(0));
    CHECK_BELOW(std::abs(metric.power(first, s.segment(first, 7)) / expected - 1), 1e-10);
  }
}

TEST(the_statistic_is_that_of_the_papers_covariance) {
  const Index n = 240;
  dense::Toy toy(n, 9, 30);
  const Transit transit{0.6, 1.3, 0.12, kUsualGrazing, 4e-4};
  plant(toy, transit);
  everest::Season season{toy.star(), {}};
  season.hyperparameters.breakpoints = {n - 1};
  season.hyperparameters.lambda = {1e9, 1e10, 1e10};
  season.hyperparameters.kernel = {0, 300, 3};
  Workers workers(2);
  const Series series(make_stretches(season, 0, workers, 0), workers);
  const Vector s = series.curve(transit);
  const Measure found = series.measure(s, Trust::Ones(1));

  const double level = median(toy.sum());
  Matrix c = dense::pld(toy.fractions(), dense::turned(toy.neighbor),
                        {{1e9, 1e10, 1e10}, {1e9, 1e10, 1e10}}) +
             dense::matern(toy.time, toy.error.cwiseAbs2(), season.hyperparameters.kernel);
  c = c.array() / (level * level) + 1;  // the level is free
  const Vector weighted = dense::solve(c, s);
  const double pull = -weighted.dot((toy.sum().array() / level - 1).matrix());
  const double snr = pull / std::sqrt(weighted.dot(s));
  CHECK(snr > 8);
  // The factor leaves out a hundredth of the noise variance.
  CHECK_BELOW(std::abs(found.snr() / snr - 1), 0.01);
  CHECK_BELOW(std::abs(found.depth() * weighted.dot(s) / pull - 1), 0.01);
}

TEST(folding_gathers_every_train_to_within_a_step_or_two) {
  const Index size = 700, base = 23;
  for (const double period : {23.0, 23.31, 23.77}) {
    for (const Index start : {2, 11, 20}) {
      Eigen::ArrayXf table = Eigen::ArrayXf::Zero(size);
      float events = 0;
      for (double at = start; std::lround(at) + 2 <= size; at += period, ++events)
        table.segment(std::lround(at) - 1, 3) = 1;
      Folder folder(table);
      const Index count = folder.fold(base);
      const Index trial = std::lround((period - base) * count);
      CHECK(folder.sums(trial)[start] >= events - 1);
      CHECK(folder.sums((trial + count / 2) % count).maxCoeff() < events / 2);
    }
  }
}

TEST(a_planted_train_is_found_whatever_the_threads) {
  dense::Toy toy(900);
  everest::Result fit = everest::detrend(toy.star());
  CHECK(everest::search({{toy.star(), fit.hyperparameters}}).empty());

  const Transit planted{0.9, 2.37, 0.1, kUsualGrazing, 3.5e-4};
  plant(toy, planted);
  fit = everest::detrend(toy.star());
  everest::Season season{toy.star(), fit.hyperparameters};
  season.star.flags = fit.flags.data();
  everest::SearchOptions options;
  const auto alone = everest::search({season}, options);
  options.threads = 3;
  const auto shared = everest::search({season}, options);
  CHECK(alone.size() == 1 && shared.size() == 1);
  if (alone.empty() || shared.empty()) return;
  const everest::Detection& found = alone[0];
  CHECK(found.snr == shared[0].snr && found.t0 == shared[0].t0 && found.depth == shared[0].depth);
  CHECK_BELOW(std::abs(found.period - planted.period), 4 * found.period_err);
  CHECK_BELOW(std::abs(planted.offset(found.t0)), 4 * found.t0_err);
  CHECK_BELOW(std::abs(found.depth - planted.depth), 4 * found.depth_err);
  CHECK_BELOW(found.false_alarm, 1e-6);

  int refused = 0;
  for (const double shortest : {-1.0, 0.0, 1e-6, 50.0, kNaN}) {
    options.min_period = shortest;
    try {
      everest::search({season}, options);
    } catch (const std::invalid_argument&) {
      ++refused;
    }
  }
  CHECK(refused == 5);
}
