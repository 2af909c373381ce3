// The posterior of a star's planets. Arrays cross as flat ones, which Python gives their shapes.
#include "convert.hpp"
#include "planets/planet_fit.hpp"

namespace everest::bindings {
namespace {

using detail::PlanetFit;
using Given = std::vector<std::array<double, 4>>;  // t0, period, duration and reach

std::vector<double> flat(const Doubles& values) {
  return {values.data(), values.data() + values.size()};
}

std::unique_ptr<PlanetFit> make_fit(const SeasonArrays::Given& seasons, std::vector<int> bands,
                                    std::vector<double> errors, const Given& given, int threads) {
  const SeasonArrays input(seasons);
  std::vector<detail::Ephemeris> planets;
  for (const auto& [t0, period, duration, reach] : given)
    planets.push_back({t0, period, duration, reach});
  const py::gil_scoped_release free;
  return std::make_unique<PlanetFit>(input.seasons, bands, errors, planets, threads);
}

}  // namespace

void define_planets(py::module_& module) {
  py::class_<PlanetFit>(module, "PlanetFit", py::module_local())
      .def(py::init(&make_fit))
      .def("time", [](const PlanetFit& fit) { return to_array(fit.time()); })
      .def("exposure", [](const PlanetFit& fit) { return to_array(fit.exposure()); })
      .def("cycles", &PlanetFit::cycles)
      .def("set_model",
           [](PlanetFit& fit, std::vector<int> roles, std::vector<std::vector<double>> late,
              const std::array<double, 2>& density, bool by_density,
              const std::array<double, 3>& darkening) {
             fit.set_model({roles,
                            late,
                            density[0],
                            density[1],
                            by_density,
                            {darkening[0], darkening[1]},
                            darkening[2]});
           })
      .def("evaluate", [](const PlanetFit& fit,
                          const Doubles& points) { return to_array(fit.evaluate(flat(points))); })
      .def("describe", [](const PlanetFit& fit,
                          const Doubles& points) { return to_array(fit.describe(flat(points))); })
      .def("lost", [](const PlanetFit& fit, const Doubles& point,
                      std::size_t planet) { return to_array(fit.lost(flat(point), planet)); })
      .def("try_times",
           [](const PlanetFit& fit, const Doubles& point, std::size_t planet, const Doubles& late) {
             return to_array(fit.try_times(flat(point), planet, flat(late)));
           })
      .def("fit",
           [](const PlanetFit& fit, const Doubles& templates) {
             const LinearFit found = fit.fit(flat(templates));
             return py::make_tuple(to_array(found.coefficients), to_array(found.covariance));
           })
      .def("residuals", [](const PlanetFit& fit, const Doubles& change) {
        return to_array(fit.residuals(flat(change)));
      });
  module.def("planet_light_curve", [](const Doubles& offsets, double exposure,
                                      const std::array<double, 4>& orbit,
                                      const std::array<double, 2>& limb_darkening) {
    return to_array(detail::planet_light_curve(flat(offsets), exposure, orbit, limb_darkening));
  });
}

}  // namespace everest::bindings
