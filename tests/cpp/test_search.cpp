// Folding, and the search itself on planted transits.
#include "check.hpp"
#include "dense.hpp"
#include "transits/folding.hpp"
#include "transits/table.hpp"

using namespace everest::detail;

namespace {

void plant(dense::Toy& toy, const Transit& transit) {
  const Shape shape(transit);
  for (Index i = 0; i < toy.time.size(); ++i)
    toy.flux.col(i) *= 1 - transit.depth * shape(transit.offset(toy.time[i]), kLongCadence);
}

}  // namespace

TEST(folding_gathers_every_train_to_within_a_step_or_two) {
  const Index size = 700, base = 23;
  for (const double period : {23.0, 23.31, 23.77}) {
    for (const Index start : {2, 11, 20}) {
      Eigen::ArrayXf table = Eigen::ArrayXf::Zero(size);
      float events = 0;
      for (double at = start; std::lround(at) + 2 <= size; at += period, ++events)
        table.segment(std::lround(at) - 1, 3) = 1;
      Folder folder(table, 2 * table);
      const Index count = folder.fold(base);
      const Index trial = std::lround((period - base) * count);
      CHECK(folder.sums(trial)(start, 0) >= events - 1);
      CHECK((folder.sums(trial).col(1) == 2 * folder.sums(trial).col(0)).all());
      CHECK(folder.sums((trial + count / 2) % count).col(0).maxCoeff() < events / 2);
    }
  }
}

TEST(a_cyclic_fold_gathers_a_train_that_drifts_through_many_rows) {
  const Index size = 20000, base = 31;
  for (const double period : {31.0, 31.27, 31.93}) {
    Eigen::ArrayXf table = Eigen::ArrayXf::Zero(size);
    float events = 0;
    for (double at = 9; std::lround(at) + 3 <= size; at += period, ++events)
      table.segment(std::lround(at) - 2, 5) = 1;
    Folder folder(table, table, true);
    Index best = 0;
    const Index count = folder.fold(base);
    Eigen::ArrayXf squares(count);
    for (Index s = 0; s < count; ++s) squares[s] = folder.sums(s).square().sum();
    squares.maxCoeff(&best);
    CHECK(std::abs(folder.period(best) - period) * events < 2);
    CHECK(folder.sums(best)(9, 0) > 0.9 * events);
    CHECK(std::abs(folder.sums(best).col(0).sum() - table.sum()) < 0.5);
  }
}

TEST(no_trial_with_a_high_train_is_passed_over) {
  const Eigen::ArrayXf numerator = dense::random(900, 1, 3).cast<float>();
  const Eigen::ArrayXf denominator = dense::random(900, 1, 4).cast<float>().cwiseAbs2();
  Index passed_over = 0;
  for (const bool cyclic : {false, true}) {
    Folder folder(numerator, denominator, cyclic);
    for (const Index base : {5, 16, 37, 200, 310, 460, 901}) {
      for (Index s = 0, count = folder.fold(base); s < count; ++s) {
        const Eigen::ArrayXXf sums = folder.sums(s);
        const float snr = (sums.col(0) / (sums.col(1) + 0.5f).sqrt()).maxCoeff();
        CHECK(snr <= 0 || folder.may_exceed(s, 0.999f * snr, 0.5f));
        passed_over += !folder.may_exceed(s, 2 * std::abs(snr), 0.5f);
      }
    }
  }
  CHECK(passed_over > 400);
}

TEST(the_correlated_noise_is_its_dense_posterior_mean) {
  dense::Toy toy(300);
  for (Index i = 0; i < toy.time.size(); ++i) toy.flux.col(i) *= 1 + 2e-4 * std::sin(0.02 * i * i);
  everest::Options options;
  options.breakpoints = {299}, options.pld_order = 1;
  Workers workers(1);
  const everest::Season season{toy.star(), everest::detrend(toy.star(), options).hyperparameters};
  const Series series(all_stretches({season}, workers, 0), workers);
  const Series::Part& part = series.parts()[0];
  const NoiseKernel& kernel = part.process_kernel;
  const Vector solved = part.covariance->solve(part.data);
  Vector mean = Vector::Zero(part.size());
  for (Index i = 0; i < part.size(); ++i)
    for (Index j = 0; j < part.size(); ++j)
      mean[i] += kernel.red * kernel.red * solved[j] *
                 std::exp(-std::abs(part.time[i] - part.time[j]) / kernel.red_timescale);
  CHECK(mean.norm() > 0);
  CHECK_BELOW((series.correlated_noise() - mean).norm() / mean.norm(), 1e-8);
}

TEST(a_scan_of_periods_is_the_sum_over_each_train) {
  const Transit planted{0.9, 2.37, 0.2, kUsualGrazing, 1e-3};
  std::vector<dense::Toy> toys(3, dense::Toy(600));
  std::vector<everest::Season> seasons;
  std::vector<Span> visits;
  everest::Options options;
  options.breakpoints = {599}, options.pld_order = 1;
  const everest::Hyperparameters fitted = everest::detrend(toys[0].star(), options).hyperparameters;
  for (dense::Toy& toy : toys) {
    toy.time.array() += 70.0 * length(visits) * length(visits);
    plant(toy, planted);
    seasons.push_back({toy.star(), fitted});
    visits.push_back({toy.time[0], toy.time[599]});
  }
  Workers workers(1);
  const Series series(all_stretches(seasons, workers, 0), workers);
  const Span whole{visits[0].first, visits[2].last};
  const Table table(series, planted, planted.duration / 6, whole);
  const double t0 = planted.centre(planted.cycle(visits[1].first + 6));
  const double spacing = planted.period * table.step / whole.length();
  const double shortest = planted.period - 90 * spacing;
  const Eigen::ArrayXf squares = table.scan(t0, shortest, spacing, 150, visits);
  Index best = 0;
  const double top = std::sqrt(squares.maxCoeff(&best));
  CHECK(std::abs(best - 90) <= 1);
  for (Index i = 0; i < squares.size(); ++i) {  // a step is a sixth of the transit
    const double snr = std::copysign(std::sqrt(std::abs(squares[i])), squares[i]);
    CHECK_BELOW(std::abs(snr - table.train(t0, shortest + i * spacing, visits).snr()), top / 6);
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
