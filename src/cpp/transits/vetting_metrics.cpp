#include "transits/vetting_metrics.hpp"

#include <algorithm>

#include "transits/pairs.hpp"
#include "transits/refine.hpp"

namespace everest::detail {
namespace {

void append(Samples& depths, double time, const Measure& measure) {
  depths.time.push_back(time);
  depths.depth.push_back(measure.depth());
  depths.error.push_back(measure.denominator > 0 ? 1 / std::sqrt(measure.denominator) : kInfinity);
}

// The best snr of something that starts at once near `centre` and then fades, or stays; or that
// grows until a gap there, as scattered light does.
double best_glitch(const Series& series, double centre, double duration, const Weights& weights) {
  constexpr double kGap = 0.15;              // days
  double best = 0, sudden = 0, gradual = 0;  // the last two are of dips that fade
  for (const Series::Part& part : series.parts()) {
    const auto begin = part.time.begin(), end = part.time.end();
    const double reach = duration + 2 * part.exposure;
    const auto snr = [&](auto from, auto to, double peak, double growing, double fading) {
      const Eigen::ArrayXd since = part.time.segment(from - begin, to - from).array() - peak;
      const Vector values = (since / growing).min(-since / fading).exp();
      return series.measure(part, from - begin, values).snr() * std::sqrt(weights[part.season]);
    };
    for (auto at = std::lower_bound(begin, end, centre - reach); at != end && *at < centre + reach;
         ++at) {
      for (const double days : {0.03, 0.06, 0.12, 0.25, 1.0, 1e3}) {
        const auto faded = std::lower_bound(at, end, *at + 6 * days);
        const double at_once = snr(at, faded, *at, days, days);
        sudden = std::max(sudden, at_once), best = std::max(best, -at_once);
        if (at + 1 == end || at[1] - *at > kGap)
          best = std::max(best, std::abs(snr(std::lower_bound(begin, at, *at - 6 * days), at + 1,
                                             *at, days, days)));
        if (at == begin || days >= 1 || !(at_once > 0)) continue;
        for (const double exposures : {0.7, 2.0})  // it may begin within the exposure before
          sudden = std::max(sudden, snr(at - 1, faded, *at, exposures * part.exposure, days));
        for (const double growing : {0.03, 0.06})
          gradual = std::max(gradual, snr(std::lower_bound(begin, at, *at - 4 * growing), faded,
                                          *at, growing, days));
      }
    }
  }
  // A dip may be as lopsided as a comet's, and yet take some cadences to begin.
  return gradual * gradual > sudden * sudden + kDecisive ? best : std::max(best, sudden);
}

// The snr of the best fit of two curves (N, 2), and that fit.
double fit_pair(const Series& series, const Matrix& curves, const Weights& weights, Samples& fit) {
  const Matrix system = series.normal(curves, weights);
  double gain = 0;
  for (const Index j : {0, 1}) {
    const Index other = 1 - j;
    const double leak = system(other, other) > 0 ? system(j, other) / system(other, other) : 0;
    const Measure own{system(j, 2) - leak * system(other, 2),
                      system(j, j) - leak * system(j, other)};
    append(fit, j, own);
    gain += own.depth() * system(j, 2);
  }
  return std::sqrt(std::max(gain, 0.0));
}

void add_train_metrics(const Series& series, const Transit& transit, const Weights& weights,
                       Finding& finding) {
  Matrix pair(series.time().size(), 2);
  for (const Index j : {0, 1}) {
    Transit half = transit;
    half.t0 += j * transit.period, half.period *= 2;
    pair.col(j) = series.curve(half);
  }
  fit_pair(series, pair, weights, finding.halves);
  for (const double order : {1, 2}) {
    const auto angle = (2 * kPi * order / transit.period) * (series.time().array() - transit.t0);
    pair << angle.cos(), angle.sin();
    Samples unused;
    finding.sine_snr = std::max(finding.sine_snr, fit_pair(series, pair, weights, unused));
  }
}

}  // namespace

Finding vetting_metrics(Series& series, const Plan& plan, Transit& transit, Transits others,
                        const Weights& weights) {
  Finding finding;
  others.push_back(transit);
  series.subtract(others);
  if (transit.period > 0) {
    const Table rest(series, transit, plan.width(transit.duration) / 8, plan.whole);
    finding.periods = fitting_periods(series, plan, transit, rest);
    others.back() = transit;
    if (!finding.periods.empty()) series.subtract(others);
    const Index phases = 2 * std::lround(transit.period / rest.step / 2 + 1);  // one is at a half
    for (Index i = 0; i < phases; ++i) {
      const double lag = transit.period * i / phases;
      append(finding.phases, lag, rest.train(transit.t0 + lag, transit.period, plan.visits));
    }
  }
  const std::vector<Event> events = events_of(series, plan, transit, weights);

  others.pop_back();
  series.subtract(others);
  const Measure whole = series.measure(series.curve(transit), weights);
  for (const Event& event : events) {
    append(finding.events, event.time, event.measure);
    const bool weighty =
        event.measure.numerator > 0.15 * whole.numerator && event.measure.snr() > 3;
    finding.glitch_snr.push_back(
        weighty ? best_glitch(series, event.time, transit.duration, weights) : 0);
  }
  if (transit.period > 0) add_train_metrics(series, transit, weights, finding);
  Transit central = transit;
  central.grazing = std::min(transit.grazing, 0.6);
  central = refine(series, plan, central, weights, false);
  finding.round_shape_loss =
      std::pow(whole.snr(), 2) - std::pow(series.measure(series.curve(central), weights).snr(), 2);

  const Eigen::Vector3d errors = ephemeris_errors(series, plan, transit, weights);
  finding.t0 = transit.t0, finding.t0_err = errors[0];
  finding.period = transit.period, finding.period_err = errors[1];
  for (const double period : finding.periods)
    finding.period_err = std::max(finding.period_err, std::abs(period - transit.period));
  finding.duration = transit.duration, finding.duration_err = errors[2];
  finding.times = transit.times;
  finding.impact = transit.impact();
  finding.depth = transit.depth, finding.depth_err = 1 / std::sqrt(whole.denominator);
  finding.snr = finding.depth / finding.depth_err;
  finding.transits = events.size();
  return finding;
}

}  // namespace everest::detail
