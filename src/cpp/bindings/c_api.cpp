// The core behind plain C functions, from which no exception escapes.
#include "c_api.h"

#include <algorithm>
#include <cstdio>

#include "everest/everest.hpp"

namespace {

template <class Function>
EverestOutcome guarded(Function function) noexcept {
  EverestOutcome outcome{};
  const auto fail = [&](int status, const std::exception& error) {
    outcome.status = status;
    std::snprintf(outcome.message, sizeof outcome.message, "%s", error.what());
  };
  try {
    outcome.value = function();
  } catch (const std::invalid_argument& error) {
    fail(EVEREST_BAD_INPUT, error);
  } catch (const std::bad_alloc& error) {
    fail(EVEREST_NO_MEMORY, error);
  } catch (const std::exception& error) {
    fail(EVEREST_FAILED, error);
  }
  return outcome;
}

// Writes the flux and the flags.
everest::Season fit(const EverestCall& call, double& cdpp) {
  everest::Star star;
  star.cadences = call.cadences;
  star.pixels = call.pixels;
  star.time = call.time;
  star.pixel_flux = call.pixel_flux;
  star.flux_err = call.flux_err;
  star.flags = call.flags;
  star.neighbor_pixels = call.neighbor_pixels;
  star.neighbors = call.neighbors;
  everest::Options options;
  options.method = static_cast<everest::Method>(call.method);
  options.pld_order = call.pld_order;
  options.breakpoints.assign(call.breakpoints, call.breakpoints + call.segments);
  options.threads = call.threads;
  options.seed = call.seed;
  options.safeguards = call.safeguards != 0;
  const everest::Result result = everest::detrend(star, options);
  std::copy(result.flux.begin(), result.flux.end(), call.flux);
  std::copy(result.flags.begin(), result.flags.end(), call.flags);
  cdpp = result.cdpp;
  return {star, result.hyperparameters};
}

double detrend(const EverestCall& call) {
  double cdpp = 0;
  fit(call, cdpp);
  return cdpp;
}

double search(const EverestCall& call, const EverestSearch& wanted) {
  double cdpp = 0;
  auto found =
      everest::search({fit(call, cdpp)},
                      {wanted.min_period, wanted.max_period, wanted.false_alarm, call.threads, {}});
  found.resize(std::min(found.size(), wanted.room));
  double* out = wanted.found;
  for (const everest::Detection& one : found)
    for (const double value :
         {one.t0, one.period, one.duration, one.depth, one.depth_err, one.snr, one.false_alarm})
      *out++ = value;
  return static_cast<double>(found.size());
}

}  // namespace

const EverestFunctions everest_functions = {
    [](const EverestCall* call) { return guarded([&] { return detrend(*call); }); },
    [](const double* flux, size_t count, size_t bin) {
      return guarded([&] { return everest::cdpp(flux, count, bin); });
    },
    [](const double* time, const double* flux, const double* flux_err, size_t count, double white,
       double amplitude, double timescale) {
      return guarded([&] {
        return everest::log_likelihood(time, flux, flux_err, count, {white, amplitude, timescale});
      });
    },
    [](const EverestCall* call, const EverestSearch* wanted) {
      return guarded([&] { return search(*call, *wanted); });
    },
    [](const void* likelihood, const double* model, size_t rows) {
      return guarded(
          [&] { return (*static_cast<const everest::Likelihood*>(likelihood))(model, rows); });
    },
    [](const void* likelihood, const double* templates, size_t rows, size_t columns,
       double* coefficients, double* covariance) {
      return guarded([&] {
        const auto found =
            static_cast<const everest::Likelihood*>(likelihood)->fit(templates, rows, columns);
        std::copy(found.coefficients.begin(), found.coefficients.end(), coefficients);
        std::copy(found.covariance.begin(), found.covariance.end(), covariance);
        return 0.0;
      });
    },
};
