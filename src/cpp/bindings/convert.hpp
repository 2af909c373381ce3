// From Python's objects to the core's and back. Arrays are viewed, and never converted.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>
#include <string>

#include "everest/everest.hpp"

namespace everest::bindings {

namespace py = pybind11;
using namespace py::literals;

template <class T>
using Array = py::array_t<T, py::array::c_style>;
using Doubles = Array<double>;

inline void check_shape(const py::array& array, const char* name, int dimensions,
                        py::ssize_t rows = -1) {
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
    drift = get<double>("drift", 2, &drift_terms);
    star.cadences = rows_ < 0 ? 0 : rows_;
    rows_ = static_cast<py::ssize_t>(star.stellar_terms);
    star.stellar_groups = get<std::uint8_t>("stellar_groups", 1, nullptr);
    rows_ = static_cast<py::ssize_t>(star.pixels);
    star.target_image = get<double>("target_image", 1, nullptr);
    star.image_moves = arrays.contains("image_moves");
  }

  Star star;
  const double* drift;  // these two are a Season's
  std::size_t drift_terms = 0;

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

inline std::vector<double> to_vector(const py::handle& values) {
  const auto array = values.cast<py::array_t<double, py::array::c_style | py::array::forcecast>>();
  return {array.data(), array.data() + array.size()};
}

inline Kernel to_kernel(const std::array<double, 3>& values) {
  return {values[0], values[1], values[2]};
}

inline Hyperparameters to_hyperparameters(const py::dict& values) {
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

// From each one's arrays, hyperparameters and crowding.
struct SeasonArrays {
  using Given = std::vector<std::tuple<py::dict, py::dict, double>>;
  explicit SeasonArrays(const Given& given) {
    for (const auto& [arrays, hyperparameters, crowding] : given) {
      const StarArrays& one = held.emplace_back(arrays);
      seasons.push_back(
          {one.star, to_hyperparameters(hyperparameters), crowding, one.drift_terms, one.drift});
    }
  }

  std::vector<StarArrays> held;
  std::vector<Season> seasons;
};

// Runs the fit without the GIL. The core's progress reports give Python its chance to raise,
// from a signal handler (Ctrl-C) or from the caller's own function.
template <class Settings, class Fit>
auto released(Settings options, const py::object& progress, Fit fit) {
  std::optional<py::error_already_set> raised;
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
    const py::gil_scoped_release free;
    result = fit(options);
  } catch (...) {
    if (!raised) throw;
  }
  if (raised) throw *raised;
  return result;
}

void define_noise(py::module_& module);
void define_planets(py::module_& module);
void define_search(py::module_& module);

}  // namespace everest::bindings
