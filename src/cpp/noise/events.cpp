#include "noise/events.hpp"

#include <algorithm>

#include "noise/filters.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

struct Proposal : Excursion {
  double snr = 0;
};

// Of the events that start at `row`.
Proposal best_new(const Responses& responses, const std::vector<Filter>& filters, Index row,
                  Index n) {
  Index f = 0, unused = 0;
  Proposal best{{row, row + 1, false}, responses.flare(row, f)};
  if (f > 0) {  // from the cadence in which it may have begun, until it has faded into the noise
    best.begin = row - (responses.next_kept(row - 1) < row);
    best.end = std::min<Index>(row + 1 + std::log(best.snr) / -std::log(filters[f].decay), n);
  }
  for (f = 0; f < length(filters); ++f) {
    const double snr = responses.snr(row, f, true);
    if (snr < std::max(best.snr, responses.threshold(f))) continue;
    // The time between two brightenings looks like a dip too, but they explain more.
    const Index end = responses.next_kept(row + filters[f].width);
    const double before = responses.snr(row - 1, 0, false);
    const double after = std::max(responses.flare(end, unused),
                                  responses.flare(responses.next_kept(end + 1), unused));
    // A step, such as the rise of a flare with a long tail, gives a box that is deep at one end
    // only.
    Index half = f;
    while (half > 0 && 2 * filters[half].width > filters[f].width) --half;
    const double lopsided = responses.snr(row, half, true) -
                            responses.snr(row + filters[f].width - filters[half].width, half, true);
    if (std::abs(lopsided) > std::max(kStandsOut, 0.6 * snr) &&
        !responses.at_gap(row, filters[f].width))
      continue;
    if (snr > std::hypot(std::max(before, 0.0), after))
      best = {{row, row + filters[f].width, true}, snr};
  }
  return best;
}

// Strongest first.
std::vector<Proposal> proposals(const Responses& responses, const std::vector<Filter>& filters,
                                const std::vector<Excursion>& known, Index n, bool only_tails) {
  std::vector<Proposal> found;
  for (Index i = 0; i < n && !only_tails; ++i) {
    if (!responses.any_stands_out(i)) continue;
    if (const Proposal best = best_new(responses, filters, i, n); best.snr > responses.threshold(0))
      found.push_back(best);
  }
  for (const Excursion& event : known) {
    if (only_tails && event.dip) continue;
    for (const bool later : {false, true}) {
      Proposal best{{}, kContinues};
      const Index most = later && !event.dip ? event.end - event.begin : 2;
      for (Index f = 0; f < length(filters) && filters[f].width <= most && filters[f].decay == 1;
           ++f) {
        const Index width = filters[f].width, row = later ? event.end : event.begin - width;
        if (const double snr = responses.snr(row, f, event.dip); snr > best.snr)
          best = {{row, row + width, event.dip}, snr};
      }
      if (best.end > 0) found.push_back(best);
    }
  }
  std::stable_sort(found.begin(), found.end(), [](auto& a, auto& b) { return a.snr > b.snr; });
  return found;
}

// Those that touch and have one sign become one.
std::vector<Excursion> joined(std::vector<Excursion> events) {
  std::sort(events.begin(), events.end(), [](auto& a, auto& b) { return a.begin < b.begin; });
  std::vector<Excursion> out;
  for (const Excursion& event : events) {
    if (out.empty() || out.back().end < event.begin || out.back().dip != event.dip) {
      out.push_back(event);
    } else {
      out.back().end = std::max(out.back().end, event.end);
    }
  }
  return out;
}

Mask with_events(Mask mask, const std::vector<Excursion>& events) {
  for (const Excursion& event : events) mask.segment(event.begin, event.end - event.begin) = true;
  return mask;
}

// The strongest first, pass by pass. With `only_tails`, the known flares may grow and no more.
void add_events(const Residuals& residuals, const Mask& left_out,
                const std::vector<Filter>& filters, bool only_tails,
                std::vector<Excursion>& events) {
  constexpr int kMostPasses = 24;  // each lengthens an event, or lowers the snr that is left
  // The filter answers an event with others beside it, up to this share as strong.
  constexpr double kSidelobe = 0.7;
  const Index n = residuals.size(), reach = std::lround(kLongestDip / residuals.exposure);
  for (int pass = 0; pass < kMostPasses; ++pass) {
    const Mask mask = with_events(left_out, events);
    const Responses responses(residuals, mask, filters);
    Vector loudest = Vector::Zero(n);  // of those taken nearby in this pass
    Mask taken = Mask::Zero(n);        // their rows, and as many again on each side
    const Index before = length(events);
    Index room = spare_rows(mask);
    for (const Proposal& next : proposals(responses, filters, events, n, only_tails)) {
      const Index width = next.end - next.begin;
      if (next.snr < kSidelobe * loudest.segment(next.begin, width).maxCoeff() ||
          taken.segment(next.begin, width).any() || width > room)
        continue;
      room -= width;
      events.push_back(next);
      for (Index i = std::max<Index>(next.begin - reach, 0); i < std::min(next.end + reach, n);
           ++i) {
        loudest[i] = std::max(loudest[i], next.snr);
        taken[i] |= i >= next.begin - width && i < next.end + width;
      }
    }
    if (length(events) == before) break;
    events = joined(events);
  }
}

// A long dip may have grown over the star's own curvature. Its outer quarter on either side is
// given back for as long as that shows no dip by itself. Returns whether any was.
bool trim(const Residuals& residuals, const Mask& left_out, std::vector<Excursion>& events) {
  constexpr double kBrief = 0.25, kShows = 3;  // days; sigma
  bool any = false;
  for (int unchanged = 0, late = 0; unchanged < 2; late = !late) {
    std::vector<Excursion> shorter = events;
    for (Excursion& event : shorter) {
      const Index width = event.end - event.begin;
      if (!event.dip && width > 1)  // a tail that is left would make a dip of what comes before
        event.end = std::min<Index>(event.end + kBrief / residuals.exposure, residuals.size());
      if (event.dip && width * residuals.exposure > kBrief)
        (late ? event.end : event.begin) += (late ? -width : width) / 4;
    }
    const Process process = residuals.process(with_events(left_out, shorter));
    const Matrix solved = process.solve(residuals.values);
    ++unchanged;
    for (Index e = 0; e < length(events); ++e) {
      if (!events[e].dip) continue;
      const Index first = late ? shorter[e].end : events[e].begin,
                  count = (late ? events[e].end : shorter[e].begin) - first;
      const Vector sums = solved.middleRows(first, count).colwise().sum();
      const double variance =
          process.quadratic(first, Vector::Ones(count)) + sums.tail(kErrorDraws).squaredNorm();
      if (count > 0 && -sums[0] < kShows * std::sqrt(variance))
        events[e] = shorter[e], unchanged = 0, any = true;
    }
  }
  return any;
}

// Without those that were only the filter's answer to a louder one nearby, and those that are the
// star's own. Every other one is put back into the data at a time.
std::vector<Excursion> confirmed(const Residuals& residuals, const Mask& left_out,
                                 const std::vector<Filter>& filters,
                                 std::vector<Excursion> events) {
  std::vector<Excursion> halves[2];
  for (Index e = 0; e < length(events); ++e) halves[e % 2].push_back(events[e]);
  events.clear();
  for (const int half : {0, 1}) {
    if (halves[half].empty()) continue;
    const Responses responses(residuals, with_events(left_out, halves[1 - half]), filters);
    for (const Excursion& event : halves[half]) {
      bool seen = false;
      for (Index f = 0; f < length(filters); ++f)
        for (Index i = event.begin; i + (filters[f].decay < 1 ? 1 : filters[f].width) <= event.end;
             ++i)
          seen |= responses.snr(i, f, event.dip) > responses.threshold(f);
      if (seen) events.push_back(event);
    }
  }
  return joined(events);
}

}  // namespace

Mask gross_events(const Vector& values, double sigma, double exposure, bool only_deep_dips) {
  constexpr double kGross = 5, kDeep = 15, kEnded = 1;  // sigma
  const Index n = values.size();
  Mask mask = Mask::Zero(n);
  for (const double days : {kLongestDip, 3 * kLongestDip}) {
    const Vector off = values - running_median(values, std::max<Index>(days / exposure, 9));
    // On a slope the median is the value itself, and most of these vanish.
    const Eigen::ArrayXd score = off / std::max(robust_sigma(off), sigma);
    Mask more = only_deep_dips ? Mask(score < -kDeep) : Mask(score.abs() > kGross);
    for (Index i = 1; i < n; ++i)
      more[i] |= more[i - 1] && score[i] * score[i - 1] > 0 && std::abs(score[i]) > kEnded;
    for (Index i = n - 1; i > 0; --i)
      more[i - 1] |= more[i] && score[i] * score[i - 1] > 0 && std::abs(score[i - 1]) > kEnded;
    if (spare_rows(more || mask) > 0) mask = mask || more;
  }
  return mask;
}

std::vector<Excursion> find_events(const Residuals& residuals, const Mask& left_out) {
  const std::vector<Filter> filters = filters_for(residuals);
  // The filters see only the edges of a dip as loud as these, and may take those for flares.
  const Mask gross = gross_events(residuals.values.col(0), std::sqrt(median(residuals.variance())),
                                  residuals.exposure, true) &&
                     !left_out;
  const Index rows = gross.count() < spare_rows(left_out) ? gross.size() : 0;
  std::vector<Excursion> events;
  for (Index i = 0; i < rows; ++i)
    if (gross[i]) events.push_back({i, i + 1, true});
  events = joined(events);
  add_events(residuals, left_out, filters, false, events);
  if (!events.empty() && trim(residuals, left_out, events))
    add_events(residuals, left_out, filters, true, events);
  return confirmed(residuals, left_out, filters, events);
}

}  // namespace everest::detail
