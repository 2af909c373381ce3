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
  struct Own {
    Index first;
    Vector numerators, denominators;
    float fair;
  };
  std::vector<Own> all(series.seasons());
  series.workers().for_each(length(all), [&](Index season) {
    const auto in_season = [&](const auto& each) { return each.season == season; };
    auto part = std::find_if(parts.begin(), parts.end(), in_season);
    const auto end = std::find_if_not(part, parts.end(), in_season);
    const double reach = (shape.duration + part->exposure) / 2;
    const Index first = place(part->time[0] - reach);
    Vector numerators = Vector::Zero(place(end[-1].time.maxCoeff() + reach) - first),
           denominators = numerators;
    for (; part != end; ++part) {
      const Index last = place(part->time[part->size() - 1] + reach);
      Vector values(part->size());
      for (Index i = place(part->time[0] - reach), from = 0; i < last; ++i) {
        const double centre = time(i);
        while (from < part->size() && part->time[from] <= centre - reach) ++from;
        Index count = 0;
        for (; from + count < part->size() && part->time[from + count] < centre + reach; ++count)
          values[count] = dip(part->time[from + count] - centre, part->exposure);
        const Measure event = series.measure(*part, from, values.head(count));
        numerators[i - first] += event.numerator, denominators[i - first] += event.denominator;
      }
    }
    const double weight = weights[season] =
        given.size() ? given[season] : 1 / event_variance(numerators, denominators, reach / step);
    all[season] = {first, weight * numerators, weight * denominators,
                   static_cast<float>(weight * fair_share(denominators))};
  });
  fair_denominator = all[0].fair;
  for (const auto& [first, numerators, denominators, fair] : all) {
    numerator.segment(first, numerators.size()) += numerators.array().cast<float>();
    denominator.segment(first, numerators.size()) += denominators.array().cast<float>();
    fair_denominator = std::min(fair_denominator, fair);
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

// Over a few periods in a row, a visit's events move as one. So they are summed once, with the
// epochs around each, and every period reads its own place in that profile.
Eigen::ArrayXf Table::scan(double t0, double shortest, double spacing, Index count,
                           const std::vector<Span>& visits) const {
  constexpr Index kSide = 32;  // epochs; twice this is less than any gap between visits
  using Profile = Eigen::Array<float, 2 * kSide, 1>;
  Eigen::ArrayXf numerators = Eigen::ArrayXf::Zero(count), denominators = numerators;
  for (const Span& visit : visits) {
    // The ends of the visit slip by half a step within so many periods.
    const Index together =
        std::clamp(2 * step * shortest / (spacing * visit.length()), 1.0, 2.0 * kSide - 4);
    for (Index first = 0; first < count; first += together) {
      const Index periods = std::min(together, count - first);
      const double middle = (periods - 1) / 2.0, period = shortest + (first + middle) * spacing;
      const double central = ((visit.first + visit.last) / 2 - t0) / period;
      const double slope = std::clamp(central * spacing / step, -1.0, 1.0);
      const double reach = visit.length() / 2 + std::abs(slope) * middle * step;
      const double origin = (t0 - start) / step + 0.5, stride = period / step;
      const double last = central + reach / period;
      Profile upper = Profile::Zero(), lower = upper;
      for (double cycle = std::ceil(central - reach / period); cycle <= last; ++cycle) {
        const Index from = static_cast<Index>(origin + kSide + cycle * stride) - 2 * kSide;
        if (from >= 0 && from + 2 * kSide <= size()) {
          upper += numerator.segment<2 * kSide>(from);
          lower += denominator.segment<2 * kSide>(from);
          continue;
        }
        Profile part[] = {Profile::Zero(), Profile::Zero()};
        for (Index i = std::max<Index>(from, 0); i < std::min(from + 2 * kSide, size()); ++i)
          part[0][i - from] = numerator[i], part[1][i - from] = denominator[i];
        upper += part[0], lower += part[1];
      }
      const Profile sums[] = {upper, lower};
      const double offset = kSide + 0.5 - middle * slope;
      for (Index i = 0; i < periods; ++i) {
        const Index at = static_cast<Index>(offset + i * slope);
        numerators[first + i] += sums[0][at], denominators[first + i] += sums[1][at];
      }
    }
  }
  return numerators * (numerators.abs() / (denominators + 1e-30f));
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
