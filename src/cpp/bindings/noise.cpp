// The likelihood, which Python holds in a capsule, and the star's variability.
#include "c_api.h"
#include "convert.hpp"
#include "internal.hpp"

namespace everest::bindings {
namespace {

// With its times and exposures.
py::tuple to_tuple(const Likelihood& likelihood) {
  const py::capsule held(new Likelihood(likelihood), EVEREST_LIKELIHOOD,
                         [](void* one) { delete static_cast<Likelihood*>(one); });
  return py::make_tuple(held, to_array(likelihood.time()), to_array(likelihood.exposure()));
}

const Likelihood& from_capsule(const py::capsule& held) {
  const void* pointer = PyCapsule_GetPointer(held.ptr(), EVEREST_LIKELIHOOD);
  if (!pointer) throw py::error_already_set();
  return *static_cast<const Likelihood*>(pointer);
}

template <class Work>
auto without_gil(Work work) {
  const py::gil_scoped_release free;
  return work();
}

}  // namespace

void define_noise(py::module_& module) {
  module.def("make_likelihood", [](const SeasonArrays::Given& given, int threads) {
    const SeasonArrays input(given);
    return to_tuple(without_gil([&] { return Likelihood(input.seasons, threads); }));
  });
  module.def("save_likelihood",
             [](const py::capsule& held) { return to_array(from_capsule(held).save()); });
  module.def("load_likelihood",
             [](const Doubles& saved) { return to_tuple(Likelihood::load(to_vector(saved))); });
  module.def(
      "evaluate",
      [](const py::capsule& held, const Doubles& model) {
        check_shape(model, "the model", 1);
        const Likelihood& likelihood = from_capsule(held);
        return without_gil([&] { return likelihood(model.data(), model.size()); });
      },
      "likelihood"_a, "model"_a.noconvert());
  module.def(
      "fit_templates",
      [](const py::capsule& held, const Doubles& templates) {
        check_shape(templates, "templates", 2);
        const Likelihood& likelihood = from_capsule(held);
        const LinearFit found = without_gil([&] {
          return likelihood.fit(templates.data(), templates.shape(0), templates.shape(1));
        });
        return py::make_tuple(to_array(found.coefficients), to_array(found.covariance));
      },
      "likelihood"_a, "templates"_a.noconvert());
  module.def(
      "stellar_trend",
      [](const Doubles& time, const Doubles& flux, const Doubles& flux_err,
         const Array<std::uint8_t>& flags) {
        check_shape(time, "time", 1);
        check_shape(flux, "flux", 1, time.size());
        check_shape(flux_err, "flux_err", 1, time.size());
        check_shape(flags, "flags", 1, time.size());
        return to_array(without_gil([&] {
          return detail::stellar_trend(time.data(), flux.data(), flux_err.data(), flags.data(),
                                       time.size());
        }));
      },
      "time"_a.noconvert(), "flux"_a.noconvert(), "flux_err"_a.noconvert(), "flags"_a.noconvert());
}

}  // namespace everest::bindings
