#include "transits/table.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

double fair_share(const Vector& power) {
  return 0.2 * median(take(power, rows_where(power.size(), [&](Index i) { return power[i] > 0; })));
}

// Of single events, leaving out transits and glitches. `alike` epochs make one independent event.
double event_variance(const Vector& pull, const Vector& power, double alike) {
  constexpr double kClip = 3.5, kLeft = 0.9939;  // sigma, and the share of the variance within that
  constexpr double kPriorEvents = 10;            // for which the covariance's own value counts
  const double least = fair_share(power);
  const Rows rows = rows_where(power.size(), [&](Index i) { return power[i] > least; });
  const Eigen::ArrayXd z = take(pull, rows).array() / take(power, rows).array().sqrt();
  double variance = std::pow(1.4826 * median(z.abs()), 2);
  for (int round = 0; round < 3 && variance > 0; ++round) {
    const auto within = (z.square() <= kClip * kClip * variance).eval();
    variance = within.select(z.square(), 0).sum() / within.count() / kLeft;
  }
  const double events = length(rows) / alike;
  return (events * variance + kPriorEvents) / (events + kPriorEvents);
}

}  // namespace

Table::Table(const Series& series, const Transit& shape, double epoch_step, const Span& whole)
    : start(whole.first),
      step(epoch_step),
      pull(Eigen::ArrayXf::Zero(static_cast<Index>(whole.length() / step) + 2)),
      power(pull),
      trust(series.seasons()) {
  const Shape dip(shape);
  const auto& parts = series.parts();
  const auto place = [&](double at) {
    return std::clamp<Index>(std::lround((at - start) / step), 0, size());
  };
  for (auto part = parts.begin(); part != parts.end();) {
    const Index season = part->season;
    const auto end =
        std::find_if(part, parts.end(), [&](const auto& each) { return each.season != season; });
    const double reach = (shape.duration + part->exposure) / 2;
    const Index first = place(part->time[0] - reach);
    Vector pulls = Vector::Zero(place(end[-1].time.maxCoeff() + reach) - first), powers = pulls;
    for (; part != end; ++part) {
      const Index last = place(part->time[part->size() - 1] + reach);
      for (Index i = place(part->time[0] - reach); i < last; ++i) {
        const Measure event = part->event(dip, time(i), shape.duration);
        pulls[i - first] += event.pull, powers[i - first] += event.power;
      }
    }
    trust[season] = 1 / event_variance(pulls, powers, reach / step);
    pull.segment(first, pulls.size()) += (trust[season] * pulls).array().cast<float>();
    power.segment(first, pulls.size()) += (trust[season] * powers).array().cast<float>();
    const float fair = static_cast<float>(trust[season] * fair_share(powers));
    fair_power = season == 0 ? fair : std::min(fair_power, fair);
  }
}

Measure Table::train(double t0, double period, const std::vector<Span>& visits,
                     Index* events) const {
  Measure sum;
  const double origin = (t0 - start) / step + 0.5, stride = period / step;
  for (const Span& visit : visits) {
    const double last = (visit.last - t0) / period;
    for (double cycle = std::ceil((visit.first - t0) / period); cycle <= last; ++cycle) {
      const Index place = static_cast<Index>(origin + cycle * stride);
      sum.add(at(place), 1);
      if (events) *events += power[place] > fair_power;
    }
  }
  return sum;
}

Rows Table::covered() const {
  return rows_where(size(), [&](Index i) { return power[i] > fair_power; });
}

}  // namespace everest::detail
