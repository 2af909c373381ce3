#include "transits/table.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

double fair_share(const Vector& denominator) {
  return 0.2 * median(take(denominator, rows_where(denominator.size(),
                                                   [&](Index i) { return denominator[i] > 0; })));
}

// Of single events, leaving out transits and glitches. `alike` epochs make one independent event.
double event_variance(const Vector& numerator, const Vector& denominator, double alike) {
  constexpr double kClip = 3.5, kLeft = 0.9939;  // sigma, and the share of the variance within that
  constexpr double kPriorEvents = 10;            // for which the covariance's own value counts
  const double least = fair_share(denominator);
  const Rows rows = rows_where(denominator.size(), [&](Index i) { return denominator[i] > least; });
  const Eigen::ArrayXd z = take(numerator, rows).array() / take(denominator, rows).array().sqrt();
  double variance = std::pow(robust_rms(z), 2);
  for (int round = 0; round < 3 && variance > 0; ++round) {
    const auto within = (z.square() <= kClip * kClip * variance).eval();
    variance = within.select(z.square(), 0).sum() / within.count() / kLeft;
  }
  const double events = length(rows) / alike;
  // The noise model is right to a fifth in real stars. A far larger scatter is the filter's answer
  // to loud dips that are still in the data, which reaches for days.
  constexpr double kMost = 2 * 2;
  return std::min((events * variance + kPriorEvents) / (events + kPriorEvents), kMost);
}

}  // namespace

Table::Table(const Series& series, const Transit& shape, double epoch_step, const Span& whole,
             const Weights& given)
    : start(whole.first),
      step(epoch_step),
      numerator(Eigen::ArrayXf::Zero(static_cast<Index>(whole.length() / step) + 2)),
      denominator(numerator),
      weights(series.seasons()) {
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
    Vector numerators = Vector::Zero(place(end[-1].time.maxCoeff() + reach) - first),
           denominators = numerators;
    for (; part != end; ++part) {
      const Index last = place(part->time[part->size() - 1] + reach);
      for (Index i = place(part->time[0] - reach); i < last; ++i) {
        const Measure event = series.event(*part, dip, time(i), shape.duration);
        numerators[i - first] += event.numerator, denominators[i - first] += event.denominator;
      }
    }
    weights[season] =
        given.size() ? given[season] : 1 / event_variance(numerators, denominators, reach / step);
    numerator.segment(first, numerators.size()) +=
        (weights[season] * numerators).array().cast<float>();
    denominator.segment(first, numerators.size()) +=
        (weights[season] * denominators).array().cast<float>();
    const float fair = static_cast<float>(weights[season] * fair_share(denominators));
    fair_denominator = season == 0 ? fair : std::min(fair_denominator, fair);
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
      if (events) *events += denominator[place] > fair_denominator;
    }
  }
  return sum;
}

Rows Table::strongest(Index most, double least, double apart) const {
  Eigen::ArrayXf snr = (denominator > fair_denominator).select(numerator / denominator.sqrt(), 0);
  const Index reach = std::lround(apart / step);
  Rows epochs;
  for (Index at = 0; length(epochs) < most && snr.maxCoeff(&at) > least;) {
    epochs.push_back(at);
    const Index from = std::max<Index>(at - reach, 0);
    snr.segment(from, std::min(at + reach + 1, snr.size()) - from) = 0;
  }
  return epochs;
}

Rows Table::covered() const {
  return rows_where(size(), [&](Index i) { return denominator[i] > fair_denominator; });
}

}  // namespace everest::detail
