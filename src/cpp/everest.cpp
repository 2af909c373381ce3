// The public functions of the fit and the search: they check their arguments and call the parts.
#include "everest/everest.hpp"

#include <algorithm>
#include <cmath>

#include "checks.hpp"
#include "internal.hpp"
#include "masking/outliers.hpp"
#include "masking/segments.hpp"
#include "numerics/statistics.hpp"
#include "safeguards/guard.hpp"
#include "safeguards/shares.hpp"
#include "solve/factor_cache.hpp"
#include "transits/findings.hpp"

namespace everest {
namespace {

using detail::check_kernel;
using detail::check_order;
using detail::check_threads;
using detail::checked;
using detail::finite_vector;
using detail::Index;
using detail::require;
using detail::Vector;

// The final model, and what is left in it of the `probes` (cadences, any).
Result solve_again(const Star& star, const Hyperparameters& hyperparameters, const Options& options,
                   detail::Matrix& probes) {
  check_threads(options.threads);
  detail::Problem problem(star);
  Result result;
  result.hyperparameters = checked(hyperparameters, star);
  problem.probes = probes;
  result.flags = problem.flags;
  for (Index i = 0; i < problem.size(); ++i)
    if (problem.faint[i]) result.flags[i] |= kOutlier;
  detail::Workers workers(options.threads, options.progress);
  probes = detail::solve_star(problem, result, options.cache.get(), workers);
  return result;
}

}  // namespace

std::shared_ptr<Cache> make_cache() { return std::make_shared<Cache>(); }

Result detrend(const Star& star, const Options& options) {
  check_order(options.pld_order);
  check_threads(options.threads);
  const bool joint = options.method == Method::kJoint;
  require(joint || star.stellar_terms == 0, "only the joint method fits stellar terms");
  const detail::Problem problem(star);
  detail::Workers workers(options.threads, options.progress);
  return detail::fit_star(problem, options, workers);
}

Result compute(const Star& star, const Hyperparameters& hyperparameters, const Options& options) {
  detail::Matrix none;
  return solve_again(star, hyperparameters, options, none);
}

std::vector<double> detail::response(const Star& star, const Hyperparameters& hyperparameters,
                                     const Options& options, const std::vector<double>& signals) {
  require(star.cadences > 0 && signals.size() % star.cadences == 0,
          "the signals have the wrong shape");
  Matrix probes = Matrix::Map(signals.data(), star.cadences, signals.size() / star.cadences);
  require((probes.array().abs() < 1e6).all(), "the signals must be finite, below 1e6");
  solve_again(star, hyperparameters, options, probes);
  return {probes.data(), probes.data() + probes.size()};
}

std::vector<double> detail::shares_kept(const Star& star, const std::vector<double>& flux,
                                        const std::vector<Signal>& signals) {
  require(flux.size() == star.cadences, "flux must have one value for each cadence");
  for (const Signal& signal : signals)
    require(std::isfinite(signal.time) && (signal.time != 0 || signal.period > 0),
            "a signal needs a finite time or a period");
  return measure_shares(Problem(star), flux, signals);
}

detail::Findings detail::search_in_full(const std::vector<Season>& seasons,
                                        const SearchOptions& options) {
  check_threads(options.threads);
  require(options.false_alarm > 0 && options.false_alarm <= 1,
          "false_alarm must be a probability above 0");
  return find_transits(checked(seasons), options);
}

std::vector<Detection> search(const std::vector<Season>& seasons, const SearchOptions& options) {
  const std::vector<detail::Finding> found = detail::search_in_full(seasons, options).found;
  return {found.begin(), found.end()};
}

double cdpp(const double* flux, std::size_t count, std::size_t bin) {
  require(bin >= 1 && bin <= 1000000, "bin must be between 1 and a million");
  const double ppm =
      detail::proxy_cdpp(finite_vector(flux, count, "flux"), static_cast<Index>(bin));
  require(std::isfinite(ppm), "the median flux is zero");
  return ppm;
}

double log_likelihood(const double* time, const double* flux, const double* flux_err,
                      std::size_t count, const Kernel& kernel) {
  check_kernel(kernel);
  const Vector t = finite_vector(time, count, "time");
  const Vector error = finite_vector(flux_err, count, "flux_err");
  require(std::is_sorted(t.begin(), t.end()), "the times must be in ascending order");
  require(error.minCoeff() > 1e-30, "flux_err must be positive");
  const double value = detail::matern_log_likelihood(t, finite_vector(flux, count, "flux"),
                                                     error.cwiseAbs2(), kernel);
  require(std::isfinite(value), "the likelihood is out of range for this kernel and these errors");
  return value;
}

std::size_t detail::factors_reused(const Cache& cache) { return cache.reused(); }

std::vector<std::uint8_t> detail::find_outliers(const double* time, const double* flux,
                                                std::size_t count) {
  const Vector t = finite_vector(time, count, "time"), y = finite_vector(flux, count, "flux");
  require(t.size() >= kFewestCadences, "too few cadences to clip");
  require(std::is_sorted(t.begin(), t.end()), "the times must be in ascending order");
  return clip_finished(t, y);
}

}  // namespace everest
