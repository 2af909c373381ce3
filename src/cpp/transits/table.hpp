// The numerator and denominator of one template at evenly spaced epochs.
#pragma once

#include <algorithm>

#include "transits/plan.hpp"
#include "transits/series.hpp"

namespace everest::detail {

struct Table {
  // Each season is scaled so that its single events scatter by 1, whatever its covariance expects;
  // or else by the `given` weights.
  Table(const Series& series, const Transit& shape, double epoch_step, const Span& whole,
        const Weights& given = {});

  Index size() const { return numerator.size(); }
  double time(double place) const { return start + place * step; }
  Measure at(Index place) const { return {numerator[place], denominator[place]}; }
  Measure nearest(double when) const {
    return at(std::clamp<Index>(std::lround((when - start) / step), 0, size() - 1));
  }
  // The epochs of the highest events above `least` snr, highest first and over `apart` days apart.
  Rows strongest(Index most, double least, double apart) const;
  // The sum over the epochs nearest to t0 + k period. `events` counts those with data.
  Measure train(double t0, double period, const std::vector<Span>& visits,
                Index* events = nullptr) const;
  // (count) The signed square of train()'s snr at periods that are `spacing` apart, with events
  // misplaced by up to a step. One spacing may move an event by a step at most.
  Eigen::ArrayXf scan(double t0, double shortest, double spacing, Index count,
                      const std::vector<Span>& visits) const;
  Rows covered() const;  // the epochs that have a fair share of the usual denominator

  double start, step;                     // days
  Eigen::ArrayXf numerator, denominator;  // (epochs)
  Weights weights;
  float fair_denominator = 0;
};

}  // namespace everest::detail
