// The rate of each kernel at the sizes that a long cadence star gives it, as JSON: for each name,
// [milliseconds, GFlop/s]. Eigen's own routines run beside ours.
#include <Eigen/Cholesky>
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <functional>

#include "gram.hpp"
#include "matern.hpp"

using namespace everest::detail;

namespace {

struct Case {
  const char* name;
  double flops;
  std::function<void()> run;
  std::function<void()> prepare = [] {};  // not timed
  double best = 1e9;                      // seconds
};

Matrix positive_definite(Index n) {
  Matrix a = Matrix::Identity(n, n);
  add_gram(a, 1, Matrix::Random(n + 50, n));
  return a;
}

}  // namespace

int main() {
  constexpr Index n = 1700, r = 400, block = 48, pixels = 40, others = 160, large = 1200;
  const Matrix tall = Matrix::Random(n, r), thin = Matrix::Random(block, r),
               square = Matrix::Random(large, large);
  const Matrix small_system = positive_definite(r), large_system = positive_definite(large);
  const Regressors regressors(Matrix::Random(n, pixels), Matrix::Random(n, others));
  const Regressors pivots = regressors.subset(rows_where(block, [](Index) { return true; }));
  const Priors priors{{1, 1, 1}, {1, 1, 1}};
  const Vector time = Vector::LinSpaced(n, 0, 35), variance = Vector::Ones(n);
  const Matern process(time, variance, {0, 10, 3});
  const Rows rows = rows_where(n, [](Index) { return true; });
  Matrix columns = Matrix::Zero(n, block), gram = Matrix::Zero(r, r), whitened(n, r), work = square,
         small;
  volatile double sink = 0;

  const auto refill_small = [&] { small = small_system; };
  const auto refill_large = [&] { work = large_system; };
  Case cases[] = {
      {"product 1200", 2.0 * large * large * large, [&] { add_outer(work, 1, square, square); }},
      {"Eigen product 1200", 2.0 * large * large * large,
       [&] { work.noalias() += square * square.transpose(); }},
      {"PLD Gram columns", 6.0 * n * block * (pixels + others),
       [&] { regressors.covariance(pivots, priors, columns); }},
      {"factor update", 2.0 * n * block * r, [&] { add_outer(columns, -1, tall, thin); }},
      {"Eigen factor update", 2.0 * n * block * r,
       [&] { columns.noalias() -= tall * thin.transpose(); }},
      {"normal Gram", 1.0 * n * r * r, [&] { add_gram(gram, 1, tall); }},
      {"Eigen normal Gram", 1.0 * n * r * r,
       [&] { gram.selfadjointView<Eigen::Lower>().rankUpdate(tall.transpose()); }},
      {"Cholesky 400", r * r * r / 3.0, [&] { sink = cholesky(small); }, refill_small},
      {"Eigen Cholesky 400", r * r * r / 3.0, [&] { sink = Eigen::LLT<MutableView>(small).info(); },
       refill_small},
      {"Cholesky 1200", 1.0 * large * large * large / 3, [&] { sink = cholesky(work); },
       refill_large},
      {"Eigen Cholesky 1200", 1.0 * large * large * large / 3,
       [&] { sink = Eigen::LLT<MutableView>(work).info(); }, refill_large},
      {"Matern whitening", 12.0 * n * r, [&] { process.whiten(tall, rows, whitened); }},
      {"Matern likelihood", 90.0 * n,
       [&] { sink = matern_log_likelihood(time, variance, variance, {1, 10, 30}); }},
  };
  // Taking turns spreads a shared machine's slow spells over all cases.
  for (int round = 0; round < 8; ++round) {
    for (Case& item : cases) {
      for (int repeat = 0; repeat < (item.flops > 1e9 ? 1 : 5); ++repeat) {
        item.prepare();
        const auto start = std::chrono::steady_clock::now();
        item.run();
        item.best = std::min(
            item.best,
            std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
      }
    }
  }
  for (const Case& item : cases)
    std::printf("%s\"%s\": [%.3f, %.2f]", &item == cases ? "{" : ",\n ", item.name, 1e3 * item.best,
                item.flops / item.best / 1e9);
  std::puts("}");
}
