// The public functions, from plain arrays. Under the sanitizers this is also the hunt for crashes.
#include <algorithm>
#include <atomic>

#include "check.hpp"
#include "dense.hpp"
#include "model/problem.hpp"
#include "numerics/statistics.hpp"
#include "numerics/workers.hpp"

using namespace everest::detail;
using everest::Method;

static Vector as_vector(const std::vector<double>& values) {
  return Eigen::Map<const Vector>(values.data(), length(values));
}

TEST(compute_matches_the_papers_equation) {
  dense::Toy toy(240, 9, 30);
  for (Index i = 0; i < 240; i += 17) toy.flags[i] = everest::kTransit;
  everest::Hyperparameters hyper;
  hyper.lambda = {1e9, 1e10, 1e10};
  hyper.kernel = {5, 300, 3};
  const Rows training = rows_where(240, [&](Index i) { return !toy.flags[i]; });
  const Matrix s = dense::pld(toy.fractions(), dense::turned(toy.neighbor),
                              {{1e9, 1e10, 1e10}, {1e9, 1e10, 1e10}});
  const Matrix c =
      take_rows(s + dense::matern(toy.time, toy.error.cwiseAbs2(), hyper.kernel), training);
  const Vector y = take(toy.sum(), training).array() - median(take(toy.sum(), training));
  const Vector model = dense::times(dense::turned(take_rows(s, training)),
                                    dense::solve(take_rows(dense::turned(c), training), y));
  const Vector expected = (toy.sum() - model).array() + median(model);
  CHECK_BELOW(dense::distance(as_vector(everest::compute(toy.star(), hyper).flux), expected) / 1e5,
              0.05e-6);
}

TEST(every_method_reaches_the_noise_whatever_the_threads_or_cache) {
  const dense::Toy toy(420);
  for (const Method method : {Method::kGrid, Method::kPowell, Method::kJoint}) {
    everest::Options options;
    options.method = method;
    options.breakpoints = {200};
    const everest::Result alone = everest::detrend(toy.star(), options);
    CHECK(alone.cdpp_raw > 5 * alone.cdpp);
    CHECK_BELOW(alone.cdpp, 1.2 * 100 / std::sqrt(13));  // the toy's noise is 100 ppm a cadence
    options.threads = 3;
    options.cache = everest::make_cache();
    CHECK(everest::detrend(toy.star(), options).flux == alone.flux);
    everest::Star masked = toy.star();
    masked.flags = alone.flags.data();
    CHECK(everest::compute(masked, alone.hyperparameters, options).flux == alone.flux);
    masked.neighbor_pixels = 0;  // another star, which the cache must not mistake for the first
    CHECK(everest::compute(masked, alone.hyperparameters, options).flux ==
          everest::compute(masked, alone.hyperparameters).flux);
  }
}

TEST(progress_can_cancel_and_errors_cross_threads) {
  const dense::Toy toy(420);
  everest::Options options;
  options.threads = 2;
  options.breakpoints = {200};
  options.progress = [](double) { return false; };
  int caught = 0;
  try {
    everest::detrend(toy.star(), options);
  } catch (const everest::Cancelled&) {
    ++caught;
  }
  Workers workers(3);
  std::atomic<int> runs{0};
  workers.for_each(5, [&](Index) { workers.for_each(7, [&](Index) { ++runs; }); });
  try {
    workers.for_each(
        4, [&](Index i) { workers.for_each(4, [&](Index j) { require(i + j != 5, "five"); }); });
  } catch (const std::invalid_argument&) {
    ++caught;
  }
  CHECK(caught == 2 && runs == 35);
}

// Every outcome must be a finite light curve, NaN only where flagged missing, or invalid_argument.
TEST(degenerate_stars_give_a_result_or_an_error) {
  std::mt19937 engine(20);
  const auto pick = [&](auto... choices) {
    const std::array values{choices...};
    return values[engine() % values.size()];
  };
  int fitted = 0, refused = 0;
  for (int trial = 0; trial < 150; ++trial) {
    const Index n = pick(1, 29, 30, 31, 49, 64, 64, 130, 230);
    dense::Toy toy(n, pick(1, 2, 6), pick(0, 1, 4));
    const double odd = pick(0.0, -1e5, 1e25, 1e300, 1e-300, kNaN, kInfinity);
    const Index first = engine() % n, count = std::min<Index>(pick(1, 20, 200), n - first);
    switch (engine() % 10) {
      case 0:
        toy.flux.middleCols(first, count).setConstant(odd);
        break;
      case 1:
        toy.flux.row(0).segment(first, count).setConstant(odd);
        break;
      case 2:
        toy.error.segment(first, count).setConstant(odd);
        break;
      case 3:
        toy.time.segment(first, count).setConstant(pick(toy.time[first], odd));
        break;
      case 4:
        toy.neighbor.middleCols(first, count).setConstant(odd);
        break;
      case 5:
        std::fill_n(toy.flags.begin() + first, count, pick(1, 2, 4, 8, 255));
        break;
      case 6:
        toy.flux.setConstant(pick(1.0, 1e5));
        break;
      case 7:
        toy.time *= pick(1e-9, 1.0 / 30, 1e9);
        break;
      case 8:
        toy.error *= pick(1e-4, 1e4);
        break;
      default:
        toy.time.tail(n - first).array() += 1e3;
    }
    everest::Options options;
    options.method = pick(Method::kGrid, Method::kPowell, Method::kJoint);
    options.pld_order = pick(1, 2, 3);
    if (engine() % 2) options.breakpoints = {engine() % n};
    try {
      const everest::Result result = everest::detrend(toy.star(), options);
      for (Index i = 0; i < n; ++i)
        CHECK(std::isfinite(result.flux[i]) == !(result.flags[i] & everest::kMissing));
      CHECK(std::isfinite(result.cdpp));
      ++fitted;
    } catch (const std::invalid_argument&) {
      ++refused;
    }
  }
  CHECK(fitted > 50 && refused > 20);
}

TEST(the_address_of_the_targets_image_changes_no_bit) {
  dense::Toy toy(300, 40);
  everest::Star star = toy.star();
  const Index pixels = star.pixels;
  const Vector image = dense::random(pixels, 1, 5).cwiseAbs();
  Vector memory(pixels + 8);
  std::vector<double> first;
  for (Index offset = 0; offset < 8; ++offset) {
    memory.segment(offset, pixels) = image;
    star.target_image = memory.data() + offset;
    everest::Safeguards safeguards;
    Problem(star).project_out_target(safeguards, Vector::Zero(300));
    if (offset == 0) first = safeguards.images;
    CHECK(!first.empty() && safeguards.images == first);
  }
}
