// Checks shapes, takes views, releases the GIL and calls the core. Arrays are never converted here.
// No classes are registered, so the modules of several vector levels can be loaded side by side.
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>
#include <string>

#include "c_api.h"
#include "everest/everest.hpp"
#include "internal.hpp"
#include "stamp/deblend.hpp"

namespace everest::bindings {
namespace {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Doubles = Array<double>;

void check_shape(const py::array& array, const char* name, int dimensions, py::ssize_t rows = -1) {
  if (array.ndim() != dimensions || (rows >= 0 && array.shape(0) != rows))
    throw std::invalid_argument(std::string(name) + " has the wrong shape");
  if (reinterpret_cast<std::uintptr_t>(array.data()) % array.itemsize() != 0)
    throw std::invalid_argument(std::string(name) + " is not aligned in memory");
}

// The arrays of one star. Holding them keeps the views valid while the GIL is released.
class StarArrays {
 public:
  explicit StarArrays(const py::dict& arrays) : arrays_(arrays.attr("copy")()) {
    star.time = get<double>("time", 1, nullptr);
    star.pixel_flux = get<double>("pixels", 2, &star.pixels);
    star.flux_err = get<double>("flux_err", 1, nullptr);
    star.flags = get<std::uint8_t>("flags", 1, nullptr);
    star.neighbors = get<double>("neighbors", 2, &star.neighbor_pixels);
    star.transit_shapes = get<double>("transit_shapes", 2, &star.transits);
    star.stellar_basis = get<double>("stellar_basis", 2, &star.stellar_terms);
    std::size_t axes = 2;
    star.positions = get<double>("positions", 2, &axes);
    if (axes != 2) throw std::invalid_argument("positions has the wrong shape");
    star.cadences = rows_ < 0 ? 0 : rows_;
    rows_ = static_cast<py::ssize_t>(star.stellar_terms);
    star.stellar_groups = get<std::uint8_t>("stellar_groups", 1, nullptr);
    rows_ = static_cast<py::ssize_t>(star.pixels);
    star.target_image = get<double>("target_image", 1, nullptr);
  }

  Star star;

 private:
  template <class T>
  const T* get(const char* name, int dimensions, std::size_t* columns) {
    if (!arrays_.contains(name)) return nullptr;
    if (!py::isinstance<Array<T>>(arrays_[name]))
      throw py::type_error(std::string(name) + " must be a C-contiguous array of the right type");
    const auto array = py::reinterpret_borrow<Array<T>>(arrays_[name]);
    check_shape(array, name, dimensions, rows_);
    rows_ = array.shape(0);
    if (columns) *columns = array.shape(1);
    return array.data();
  }

  py::dict arrays_;
  py::ssize_t rows_ = -1;
};

template <class T>
Array<T> to_array(const std::vector<T>& values) {
  return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

std::vector<double> to_vector(const py::handle& values) {
  const auto array = values.cast<py::array_t<double, py::array::c_style | py::array::forcecast>>();
  return {array.data(), array.data() + array.size()};
}

Kernel to_kernel(const std::array<double, 3>& values) { return {values[0], values[1], values[2]}; }

Hyperparameters to_hyperparameters(const py::dict& values) {
  Hyperparameters hyper;
  hyper.breakpoints = values["breakpoints"].cast<std::vector<std::size_t>>();
  hyper.pld_order = values["pld_order"].cast<int>();
  hyper.lambda = values["lam"].cast<std::vector<double>>();
  hyper.kernel = to_kernel(values["kernel"].cast<std::array<double, 3>>());
  hyper.blend_joins = values["blend_joins"].cast<bool>();
  hyper.scale_in_dips = values.contains("scale_in_dips") && values["scale_in_dips"].cast<bool>();
  if (values.contains("neighbor_lam")) {
    hyper.neighbor_lambda = values["neighbor_lam"].cast<std::vector<double>>();
    hyper.noise_scale = values["noise_scale"].cast<double>();
    hyper.log_flux = values["log_flux"].cast<bool>();
    hyper.stellar_model = values["stellar_model"].cast<std::vector<double>>();
  }
  if (values.contains("safeguards")) {
    const py::dict kept = values["safeguards"];
    hyper.safeguards = {true, kept["own_pixels"].cast<bool>(), to_vector(kept["signals"]),
                        to_vector(kept["images"]), to_vector(kept["waves"])};
  }
  return hyper;
}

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

// Runs the fit without the GIL. The core's progress reports give Python its chance to raise,
// from a signal handler (Ctrl-C) or from the caller's own function.
template <class Fit>
auto run(Options options, const py::object& progress, Fit fit) {
  std::optional<py::error_already_set> raised;
  options.cache = shared_cache();
  options.progress = [&](double fraction) {
    const py::gil_scoped_acquire gil;
    try {
      if (PyErr_CheckSignals() != 0) throw py::error_already_set();
      if (!progress.is_none()) progress(fraction);
    } catch (const py::error_already_set& error) {
      raised = error;
    }
    return !raised;
  };
  decltype(fit(options)) result;
  try {
    const py::gil_scoped_release released;
    result = fit(options);
  } catch (...) {
    if (!raised) throw;
  }
  if (raised) throw *raised;
  return result;
}

Method to_method(const std::string& name) {
  if (name == "grid") return Method::kGrid;
  if (name == "powell") return Method::kPowell;
  if (name == "joint") return Method::kJoint;
  throw std::invalid_argument("unknown method " + name);
}

// The highest x86-64 level that this CPU and operating system can run; 1 on other architectures.
int cpu_level() {
#if defined(__x86_64__) && defined(__GNUC__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 1;
  const bool avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                      __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
  return avx512 ? 4 : 3;
#else
  return 1;
#endif
}

}  // namespace

void define(py::module_& module) {
  module.def("cpu_level", cpu_level);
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
      "cdpp",
      [](const Doubles& flux, std::size_t bin) {
        check_shape(flux, "flux", 1);
        const py::gil_scoped_release released;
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
        for (const auto& [row, column, flux, leash, ratio] : guesses)
          stars.push_back({row, column, flux, leash, ratio});
        const detail::StampModel model = [&] {
          const py::gil_scoped_release released;
          return detail::deblend(image, stars);
        }();
        std::vector<double> found;
        for (const auto& star : model.stars)
          found.insert(found.end(), {star.row, star.column, star.flux, star.ratio});
        return py::make_tuple(to_array(found), to_array(model.shares), to_array(model.slopes),
                              model.sky, model.flux_error);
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
        const py::gil_scoped_release released;
        return log_likelihood(time.data(), flux.data(), flux_err.data(), time.size(),
                              to_kernel(kernel));
      },
      "time"_a.noconvert(), "flux"_a.noconvert(), "flux_err"_a.noconvert(), "kernel"_a);
}

}  // namespace everest::bindings

PYBIND11_MODULE(_core, module) { everest::bindings::define(module); }
