#include "transits/significance.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

// The Gaussian snr that is as unlikely as `count` draws from the population having this `mean`.
double gaussian_equivalent(const Eigen::ArrayXd& population, double mean, double count) {
  const double top = population.maxCoeff();
  if (mean >= top) return kInfinity;
  double low = 0, high = 50, rate = 0;  // the tilt under which the population has that mean
  for (int round = 0; round < 20; ++round) {
    const double tilt = (low + high) / 2;
    const Eigen::ArrayXd weight = (tilt * (population - top)).max(-500.0).exp();
    ((weight * population).sum() > mean * weight.sum() ? high : low) = tilt;
    rate = tilt * (mean - top) - std::log(weight.mean());
  }
  return std::sqrt(2 * count * std::max(rate, 0.0));
}

// How many of the star's own events are expected above `snr`, where the population has ended: an
// exponential tail, whose scale is as uncertain as its ten highest leave it.
double expected_above(Eigen::ArrayXd population, Index alike, double snr) {
  constexpr Index kHighest = 10;
  Eigen::ArrayXd highest(kHighest + 1);
  for (double& value : highest) {
    Index at = 0;
    value = population.maxCoeff(&at);
    const Index from = std::max<Index>(at - alike, 0);
    population.segment(from, std::min(at + alike + 1, population.size()) - from) = 0;
  }
  const double excess = (highest - highest[kHighest]).sum() + 1e-9;
  return kHighest * std::pow(1 + std::max(snr - highest[kHighest], 0.0) / excess, -kHighest);
}

}  // namespace

std::vector<Event> events_in_data(const Series& series, const Plan& plan, const Transit& transit,
                                  const Weights& weights) {
  const Shape shape(transit);
  std::vector<Event> events;
  double most = 0, next = -kInfinity;
  for (const Span& visit : plan.visits) {
    for (double cycle = std::max(next, transit.cycle(visit.first));
         cycle <= transit.cycle(visit.last); next = ++cycle) {
      const double time = transit.centre(cycle);
      Measure measure;
      for (const Series::Part& part : series.parts())
        measure.add(series.event(part, shape, time, transit.duration), weights[part.season]);
      events.push_back({time, measure});
      most = std::max(most, measure.denominator);
    }
  }
  const auto unseen = [&](const Event& event) {
    return !(event.measure.denominator > 1e-3 * most);
  };
  events.erase(std::remove_if(events.begin(), events.end(), unseen), events.end());
  return events;
}

std::vector<Event> events_of(const Series& series, const Plan& plan, const Transit& transit,
                             const Weights& weights) {
  std::vector<Event> events = events_in_data(series, plan, transit, weights);
  for (Event& event : events) event.measure.numerator += transit.depth * event.measure.denominator;
  return events;
}

bool is_steady(const std::vector<Event>& events) {
  std::vector<double> numerators;
  double sum = 0;
  for (const Event& event : events)
    numerators.push_back(event.measure.numerator), sum += numerators.back();
  std::sort(numerators.rbegin(), numerators.rend());
  return numerators.size() >= 3 && numerators[0] + numerators[1] < 0.85 * sum;
}

double false_alarm(const Plan& plan, const Transit& transit, double snr,
                   const std::vector<Event>& events, const Table& rest) {
  const Rows covered = rest.covered();
  if (covered.empty() || events.empty()) return 1;
  Eigen::ArrayXd population(length(covered));
  for (Index i = 0; i < population.size(); ++i) population[i] = rest.at(covered[i]).snr();
  double denominator = 0, squares = 0, strongest = 3;
  for (const Event& event : events) {
    denominator += event.measure.denominator,
        squares += event.measure.denominator * event.measure.denominator;
    strongest = std::max(strongest, event.measure.snr());
  }
  const double count = denominator * denominator / squares, mean = snr / std::sqrt(count);
  // A glitch that is deeper than any of these events cannot be among them.
  Eigen::ArrayXd capped = population.max(-strongest).min(strongest);
  capped -= capped.mean();
  const double equivalent = std::min(snr, gaussian_equivalent(capped, mean, count));
  double expected = std::exp(plan.log_false_alarms(transit, equivalent, kInfinity));

  // Any two glitches are periodic, and a third need only fall near the right time.
  if (const double few = std::round(count); few <= 3) {
    const double width = plan.width(transit.duration), observed = length(covered) * rest.step;
    const double glitches = expected_above(population, std::lround(width / rest.step), mean);
    const double aligned = few == 3 ? std::min(3 * width / observed, 1.0) : 1;
    expected = std::max(expected, std::pow(glitches, few) / std::tgamma(few + 1) * aligned);
  }
  return -std::expm1(-expected);
}

}  // namespace everest::detail
