// The search, and its findings as plain dictionaries.
#include "convert.hpp"
#include "internal.hpp"
#include "transits/difference_image.hpp"
#include "transits/findings.hpp"

namespace everest::bindings {
namespace {

py::tuple to_tuple(const detail::Samples& depths) {
  return py::make_tuple(to_array(depths.time), to_array(depths.depth), to_array(depths.error));
}

py::dict to_dict(const detail::Finding& one) {
  return py::dict(
      "t0"_a = one.t0, "t0_err"_a = one.t0_err, "period"_a = one.period,
      "period_err"_a = one.period_err, "duration"_a = one.duration,
      "duration_err"_a = one.duration_err, "depth"_a = one.depth, "depth_err"_a = one.depth_err,
      "impact"_a = one.impact, "snr"_a = one.snr, "false_alarm"_a = one.false_alarm,
      "events"_a = to_tuple(one.events), "times"_a = one.times, "periods"_a = one.periods,
      "glitch_snr"_a = to_array(one.glitch_snr), "halves"_a = to_tuple(one.halves),
      "phases"_a = to_tuple(one.phases), "sine_snr"_a = one.sine_snr,
      "round_shape_loss"_a = one.round_shape_loss, "periodogram"_a = to_array(one.periodogram));
}

py::dict search_seasons(const SeasonArrays::Given& given, double min_period, double max_period,
                        double false_alarm, double density,
                        const std::array<double, 2>& limb_darkening, int threads,
                        const py::object& progress) {
  const SeasonArrays input(given);
  const detail::Findings all = released(
      SearchOptions{min_period, max_period, false_alarm, threads, {}, density, limb_darkening},
      progress,
      [&](const SearchOptions& options) { return detail::search_in_full(input.seasons, options); });
  py::list found;
  for (const detail::Finding& one : all.found) found.append(to_dict(one));
  return py::dict("found"_a = found, "time"_a = to_array(all.time),
                  "residual"_a = to_array(all.residual), "error"_a = to_array(all.error),
                  "exposure"_a = to_array(all.exposure), "lines"_a = all.lines,
                  "periodogram"_a = to_array(all.periodogram), "shortest"_a = all.shortest,
                  "longest"_a = all.longest, "complete"_a = all.complete, "outside"_a = all.outside,
                  "unlisted"_a = all.unlisted);
}

using Ephemeris = std::array<double, 5>;  // t0, period, duration, depth and impact

Detection to_detection(const Ephemeris& values) {
  Detection one;
  one.t0 = values[0], one.period = values[1], one.duration = values[2];
  one.depth = values[3], one.impact = values[4];
  return one;
}

// Each is an ephemeris, its depth's error, the times of its transits, and whether it is a wave.
using GivenSignals = std::vector<std::tuple<Ephemeris, double, std::vector<double>, bool>>;

std::vector<detail::Dimming> to_signals(const GivenSignals& given) {
  std::vector<detail::Dimming> signals;
  for (const auto& [ephemeris, depth_err, times, wave] : given) {
    signals.push_back({to_detection(ephemeris), times, wave});
    signals.back().depth_err = depth_err;
  }
  return signals;
}

void check_series(const Doubles& series, const StarArrays& input) {
  check_shape(series, "series", 2);
  if (static_cast<std::size_t>(series.shape(1)) != input.star.cadences)
    throw std::invalid_argument("series must have a column for each cadence");
}

py::tuple changes_in_transit(const py::dict& arrays, const Doubles& series,
                             const GivenSignals& signals, int threads) {
  const StarArrays input(arrays);
  check_series(series, input);
  const detail::Changes found = [&] {
    const py::gil_scoped_release free;
    return detail::changes_in_transit(input.star, series.data(), series.shape(0),
                                      to_signals(signals), threads);
  }();
  return py::make_tuple(to_array(found.change), to_array(found.error));
}

py::list locate_sources(const py::dict& arrays, const Doubles& light, const py::dict& stamp,
                        const GivenSignals& signals, int threads) {
  const StarArrays input(arrays);
  check_series(light, input);
  const auto listed = [&](const char* name) { return stamp[name].cast<std::vector<double>>(); };
  const detail::StampPixels pixels{light.data(),
                                   stamp["in_aperture"].cast<std::size_t>(),
                                   listed("rows"),
                                   listed("columns"),
                                   stamp["pixel"].cast<std::vector<std::size_t>>(),
                                   listed("usual"),
                                   listed("target"),
                                   listed("target_err"),
                                   stamp["place"].cast<std::array<double, 2>>(),
                                   stamp["place_err"].cast<double>(),
                                   listed("shape")};
  check_shape(light, "light", 2, pixels.usual.size());
  const auto found = [&] {
    const py::gil_scoped_release free;
    return detail::locate_sources(input.star, pixels, to_signals(signals), threads);
  }();
  py::list all;
  for (const auto& fit : found)
    all.append(fit ? py::object(py::make_tuple(to_array(fit->image), fit->place, fit->covariance,
                                               fit->other_cause, fit->snr))
                   : py::none());
  return all;
}

}  // namespace

void define_search(py::module_& module) {
  module.def("changes_in_transit", changes_in_transit, "arrays"_a, "series"_a.noconvert(),
             "signals"_a, "threads"_a);
  module.def("locate_sources", locate_sources, "arrays"_a, "light"_a.noconvert(), "stamp"_a,
             "signals"_a, "threads"_a);
  module.def(
      "transit_shape",
      [](const Doubles& time, const Ephemeris& transit, const std::array<double, 2>& limb_darkening,
         double exposure) {
        check_shape(time, "time", 1);
        return to_array(detail::transit_shape(time.data(), time.size(), to_detection(transit),
                                              limb_darkening, exposure));
      },
      "time"_a.noconvert(), "transit"_a, "limb_darkening"_a, "exposure"_a);
  module.def("radius_ratio", detail::radius_ratio, "depth"_a, "impact"_a, "limb_darkening"_a);
  module.def("search", search_seasons, "seasons"_a, "min_period"_a, "max_period"_a, "false_alarm"_a,
             "density"_a, "limb_darkening"_a, "threads"_a, "progress"_a);
}

}  // namespace everest::bindings
