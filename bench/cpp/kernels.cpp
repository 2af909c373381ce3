// The rate of each kernel, in GFlop/s, at the sizes that a long cadence star gives it. Eigen's own
// routines run beside ours. Each line of input asks for one round, which is printed as a line of
// JSON, so that bench/kernel_rounds.py can take turns with OpenBLAS.
#include <Eigen/Cholesky>
#include <algorithm>
#include <chrono>
#include <cstdio>
#include <functional>
#include <iostream>

#include "model/gram.hpp"
#include "model/matern.hpp"
#include "transits/folding.hpp"

using namespace everest::detail;

namespace {

struct Case {
  const char* name;
  double flops;
  std::function<void()> run;
  std::function<void()> prepare = [] {};  // not timed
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

  // A campaign's epochs, folded into 16 rows: four levels of additions, for each of the two sums.
  constexpr Index epochs = 20000, shortest = 1250, bases = 80, row = 2048, passes = 2000;
  const Eigen::ArrayXf table = Eigen::ArrayXf::Random(epochs).abs();
  Eigen::ArrayXXf cached = Eigen::ArrayXXf::Zero(row, 3);
  Folder folder(table, table);

  const auto refill_small = [&] { small = small_system; };
  const auto refill_large = [&] { work = large_system; };
  Case cases[] = {
      {"product 1200", 2.0 * large * large * large, [&] { add_outer(work, 1, square, square); }},
      {"Eigen product 1200", 2.0 * large * large * large,
       [&] { work.noalias() += square * square.transpose(); }},
      {"PLD Gram columns", 6.0 * n * block * (pixels + others),
       [&] {
         for (Index first = 0; first < n; first += kBand)
           regressors.covariance(pivots, priors,
                                 columns.middleRows(first, std::min(kBand, n - first)), first);
       }},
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
      {"fold", 2.0 * 4 * 16 * (shortest + bases / 2) * bases,
       [&] {
         for (Index base = shortest; base < shortest + bases; ++base)
           for (Index s = 0, trials = folder.fold(base); s < trials; ++s)
             sink = folder.may_exceed(s, 10, 1);
       }},
      {"sums in first cache", 1.0 * row * passes,
       [&] {
         for (Index pass = 0; pass < passes; ++pass)
           cached.col(pass % 3) = cached.col((pass + 1) % 3) + cached.col((pass + 2) % 3);
         sink = cached(0);
       }},
  };
  for (std::string line; std::getline(std::cin, line);) {
    for (const Case& item : cases) {
      double best = 1e9;  // seconds
      for (int repeat = 0; repeat < (item.flops > 1e9 ? 1 : 3); ++repeat) {
        item.prepare();
        const auto start = std::chrono::steady_clock::now();
        item.run();
        const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - start;
        best = std::min(best, spent.count());
      }
      std::printf("%s\"%s\": %.3f", &item == cases ? "{" : ", ", item.name,
                  item.flops / best / 1e9);
    }
    std::puts("}");
    std::fflush(stdout);
  }
}
