// The search, and its findings as plain dictionaries.
#include "convert.hpp"
#include "transits/findings.hpp"

namespace everest::bindings {
namespace {

py::tuple to_tuple(const detail::Samples& depths) {
  return py::make_tuple(to_array(depths.time), to_array(depths.depth), to_array(depths.error));
}

py::dict to_dict(const detail::Finding& one) {
  return py::dict("t0"_a = one.t0, "t0_err"_a = one.t0_err, "period"_a = one.period,
                  "period_err"_a = one.period_err, "duration"_a = one.duration,
                  "duration_err"_a = one.duration_err, "depth"_a = one.depth,
                  "depth_err"_a = one.depth_err, "impact"_a = one.impact, "snr"_a = one.snr,
                  "false_alarm"_a = one.false_alarm, "events"_a = to_tuple(one.events),
                  "glitch_snr"_a = to_array(one.glitch_snr), "halves"_a = to_tuple(one.halves),
                  "phases"_a = to_tuple(one.phases), "sine_snr"_a = one.sine_snr,
                  "round_shape_loss"_a = one.round_shape_loss,
                  "periodogram"_a = to_array(one.periodogram));
}

py::dict search_seasons(const std::vector<std::tuple<py::dict, py::dict, double>>& given,
                        double min_period, double max_period, double false_alarm, int threads,
                        const py::object& progress) {
  std::vector<StarArrays> held;
  std::vector<Season> seasons;
  for (const auto& [arrays, hyperparameters, crowding] : given)
    seasons.push_back(
        {held.emplace_back(arrays).star, to_hyperparameters(hyperparameters), crowding});
  const detail::Findings all = released(
      SearchOptions{min_period, max_period, false_alarm, threads, {}}, progress,
      [&](const SearchOptions& options) { return detail::search_in_full(seasons, options); });
  py::list found;
  for (const detail::Finding& one : all.found) found.append(to_dict(one));
  return py::dict(
      "found"_a = found, "time"_a = to_array(all.time), "residual"_a = to_array(all.residual),
      "error"_a = to_array(all.error), "exposure"_a = to_array(all.exposure), "lines"_a = all.lines,
      "periodogram"_a = to_array(all.periodogram), "shortest"_a = all.shortest,
      "longest"_a = all.longest, "complete"_a = all.complete, "outside"_a = all.outside);
}

}  // namespace

void define_search(py::module_& module) {
  module.def("search", search_seasons, "seasons"_a, "min_period"_a, "max_period"_a, "false_alarm"_a,
             "threads"_a, "progress"_a);
}

}  // namespace everest::bindings
