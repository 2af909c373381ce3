// Checks shapes, takes views, releases the GIL and calls the core.
// No classes are registered, so the modules of several vector levels can be loaded side by side.
#include "c_api.h"
#include "convert.hpp"
#include "internal.hpp"
#include "stamp/deblend.hpp"

namespace everest::bindings {
namespace {

py::object to_object(const Safeguards& safeguards) {
  if (!safeguards.applied) return py::none();
  return py::dict("own_pixels"_a = safeguards.own_pixels,
                  "signals"_a = to_array(safeguards.signals),
                  "images"_a = to_array(safeguards.images), "waves"_a = to_array(safeguards.waves));
}

py::list to_list(const std::vector<Signal>& signals) {
  py::list list;
  for (const Signal& signal : signals)
    list.append(py::dict("period"_a = signal.period, "time"_a = signal.time,
                         "amplitude"_a = signal.amplitude, "kept"_a = signal.kept,
                         "kept_unguarded"_a = signal.kept_unguarded, "harmed"_a = signal.harmed,
                         "image"_a = to_array(signal.image), "image_error"_a = signal.image_error));
  return list;
}

py::dict to_dict(const Result& result) {
  const Hyperparameters& hyper = result.hyperparameters;
  const Kernel& kernel = hyper.kernel;
  return py::dict(
      "flux"_a = to_array(result.flux), "flags"_a = to_array(result.flags),
      "breakpoints"_a = hyper.breakpoints, "lam"_a = to_array(hyper.lambda),
      "kernel"_a = py::make_tuple(kernel.white, kernel.amplitude, kernel.timescale),
      "blend_joins"_a = hyper.blend_joins, "scale_in_dips"_a = hyper.scale_in_dips,
      "neighbor_lam"_a = to_array(hyper.neighbor_lambda), "noise_scale"_a = hyper.noise_scale,
      "log_flux"_a = hyper.log_flux, "stellar_model"_a = to_array(hyper.stellar_model),
      "cdpp"_a = result.cdpp, "cdpp_raw"_a = result.cdpp_raw, "depth_kept"_a = result.depth_kept,
      "transit_depth"_a = to_array(result.transit_depth),
      "transit_depth_err"_a = to_array(result.transit_depth_err),
      "safeguards"_a = to_object(hyper.safeguards), "signals"_a = to_list(result.signals),
      "rounding_limited"_a = result.rounding_limited,
      "cdpp_by_order"_a = to_array(result.cdpp_by_order),
      "cdpp_validation"_a = to_array(result.cdpp_validation),
      "lambda_grid"_a = to_array(result.lambda_grid), "validation"_a = to_array(result.validation));
}

// One for detrend and compute alike. It holds the last star only, so that memory does not grow.
std::shared_ptr<Cache> shared_cache() {
  static const auto cache = make_cache();
  return cache;
}

template <class Fit>
auto run(Options options, const py::object& progress, Fit fit) {
  options.cache = shared_cache();
  return released(options, progress, fit);
}

Method to_method(const std::string& name) {
  if (name == "grid") return Method::kGrid;
  if (name == "powell") return Method::kPowell;
  if (name == "joint") return Method::kJoint;
  throw std::invalid_argument("unknown method " + name);
}

}  // namespace

void define(py::module_& module) {
  define_noise(module);
  define_planets(module);
  define_search(module);
  module.def("factors_reused", [] { return detail::factors_reused(*shared_cache()); });
  module.attr("c_api") = py::capsule(&everest_functions, EVEREST_CAPSULE);
  module.def(
      "detrend",
      [](const py::dict& arrays, const std::string& method, int pld_order,
         std::vector<std::size_t> breakpoints, int threads, std::uint64_t seed,
         const py::object& progress, bool safeguards) {
        const StarArrays input(arrays);
        return to_dict(run({to_method(method),
                            pld_order,
                            std::move(breakpoints),
                            threads,
                            seed,
                            {},
                            {},
                            safeguards},
                           progress,
                           [&](const Options& options) { return detrend(input.star, options); }));
      },
      "arrays"_a, "method"_a = "grid", "pld_order"_a = 3,
      "breakpoints"_a = std::vector<std::size_t>(), "threads"_a = 1, "seed"_a = 0,
      "progress"_a = py::none(), "safeguards"_a = true);
  module.def(
      "compute",
      [](const py::dict& arrays, const py::dict& hyperparameters, int threads,
         const py::object& progress) {
        const StarArrays input(arrays);
        const Hyperparameters hyper = to_hyperparameters(hyperparameters);
        Options settings;
        settings.threads = threads;
        return to_dict(run(settings, progress, [&](const Options& options) {
          return compute(input.star, hyper, options);
        }));
      },
      "arrays"_a, "hyperparameters"_a, "threads"_a = 1, "progress"_a = py::none());
  module.def(
      "response",
      [](const py::dict& arrays, const py::dict& hyperparameters, const Doubles& signals,
         int threads) {
        const StarArrays input(arrays);
        const Hyperparameters hyper = to_hyperparameters(hyperparameters);
        const std::vector<double> probes = to_vector(signals);
        Options settings;
        settings.threads = threads;
        return to_array(run(settings, py::none(), [&](const Options& options) {
          return detail::response(input.star, hyper, options, probes);
        }));
      },
      "arrays"_a, "hyperparameters"_a, "signals"_a, "threads"_a = 1);
  module.def(
      "shares_kept",
      [](const py::dict& arrays, const Doubles& flux,
         const std::vector<std::tuple<double, double, double>>& stored) {
        const StarArrays input(arrays);
        const std::vector<double> values = to_vector(flux);
        std::vector<Signal> signals(stored.size());
        for (std::size_t s = 0; s < stored.size(); ++s)
          std::tie(signals[s].period, signals[s].time, signals[s].amplitude) = stored[s];
        const py::gil_scoped_release free;
        return detail::shares_kept(input.star, values, signals);
      },
      "arrays"_a, "flux"_a, "signals"_a);
  module.def(
      "cdpp",
      [](const Doubles& flux, std::size_t bin) {
        check_shape(flux, "flux", 1);
        const py::gil_scoped_release free;
        return cdpp(flux.data(), flux.size(), bin);
      },
      "flux"_a.noconvert(), "bin"_a = 1);
  module.def(
      "deblend",
      [](const Doubles& rows, const Doubles& columns, const Doubles& light, const Doubles& error,
         double floor, double floor_error, const std::vector<std::array<double, 5>>& guesses) {
        const detail::StampImage image{
            to_vector(rows), to_vector(columns), to_vector(light), to_vector(error),
            floor,           floor_error};
        std::vector<detail::StampStar> stars;
        for (const auto& [row, column, flux, position_prior, ratio] : guesses)
          stars.push_back({row, column, flux, position_prior, ratio});
        const detail::StampModel model = [&] {
          const py::gil_scoped_release free;
          return detail::deblend(image, stars);
        }();
        std::vector<double> found;
        for (const auto& star : model.stars)
          found.insert(found.end(), {star.row, star.column, star.flux, star.ratio});
        return py::make_tuple(to_array(found), to_array(model.shares), to_array(model.slopes),
                              model.background, model.flux_error, to_array(model.shape));
      },
      "rows"_a, "columns"_a, "light"_a, "error"_a, "floor"_a, "floor_error"_a, "stars"_a);
  module.def(
      "find_outliers",
      [](const Doubles& time, const Doubles& flux) {
        check_shape(time, "time", 1);
        check_shape(flux, "flux", 1, time.size());
        return to_array(detail::find_outliers(time.data(), flux.data(), time.size()));
      },
      "time"_a.noconvert(), "flux"_a.noconvert());
  module.def(
      "log_likelihood",
      [](const Doubles& time, const Doubles& flux, const Doubles& flux_err,
         const std::array<double, 3>& kernel) {
        check_shape(time, "time", 1);
        check_shape(flux, "flux", 1, time.size());
        check_shape(flux_err, "flux_err", 1, time.size());
        const py::gil_scoped_release free;
        return log_likelihood(time.data(), flux.data(), flux_err.data(), time.size(),
                              to_kernel(kernel));
      },
      "time"_a.noconvert(), "flux"_a.noconvert(), "flux_err"_a.noconvert(), "kernel"_a);
}

}  // namespace everest::bindings

PYBIND11_MODULE(_core, module) { everest::bindings::define(module); }
