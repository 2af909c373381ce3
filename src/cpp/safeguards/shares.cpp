#include "safeguards/shares.hpp"

#include <algorithm>
#include <cmath>

#include "safeguards/known_transits.hpp"
#include "safeguards/verdicts.hpp"

namespace everest::detail {
namespace {

// The row of an event's stored time, which a file may have rounded.
Index row_at(const Problem& problem, double time) {
  Index row = 0;
  (problem.time.array() - time).abs().minCoeff(&row);
  return row;
}

// Whether the search has found `stored` again: an event at its time, or a wave at its frequency,
// as closely as the data resolve that.
bool found_again(const Problem& problem, const Trace& trace, const Signal& stored) {
  if (stored.time != 0)
    return trace.localised() && trace.shape[row_at(problem, stored.time)] * stored.amplitude > 0;
  const double span = problem.time[problem.size() - 1] - problem.time[0];
  return !trace.localised() && std::abs(trace.frequency - 1 / stored.period) * span < 1;
}

// What stands in for a signal that the search no longer finds, as happens when it is masked: the
// known transit at its time, or a sine of its period. The shape is 0 if there is none.
Trace stand_in(const Problem& problem, const ReferenceCurve& reference, const Signal& stored) {
  Matrix columns;
  Trace trace{Trace::kMasked, Vector::Zero(problem.size())};
  Rows rows = reference.valid;
  if (stored.time != 0) {
    const Matrix shapes = known_transits(problem, problem.flags).shapes;
    Index covering = 0;
    if (!(shapes.row(row_at(problem, stored.time)).maxCoeff(&covering) > 0)) return trace;
    columns = shapes.col(covering);
  } else {
    trace.kind = Trace::wave_of(1 / stored.period);
    const Eigen::ArrayXd phase = 2 * kPi / stored.period * (problem.time.array() - problem.time[0]);
    columns.resize(problem.size(), 2);
    columns << phase.cos(), phase.sin();
    rows = reference.inliers;
  }
  const Spline baseline(problem.time, trace.kind == Trace::kSlow ? kCoarseKnots : kFineKnots,
                        reference.inliers);
  const Matrix x = take_rows(baseline.rough(columns), rows);
  Matrix normal = normal_matrix(x),
         sizes = inner(x, take_rows(baseline.rough(reference.flux), rows));
  if (!cholesky(normal)) return trace;
  solve_cholesky(normal, sizes);
  trace.shape = product(columns, sizes);
  return trace;
}

}  // namespace

std::vector<double> measure_shares(const Problem& problem, const std::vector<double>& flux,
                                   const std::vector<Signal>& stored) {
  std::vector<double> shares(stored.size(), kNaN);
  if (!can_leak(problem, problem.flags)) return shares;
  const Motion motion(problem);
  const ReferenceCurve reference(problem, motion, problem.flags, true);
  const DifferenceImages images(problem, reference);
  const std::vector<FoundSignal> found = images.signals();
  for (Index s = 0; s < length(stored); ++s) {
    const auto same = std::find_if(found.begin(), found.end(), [&](const FoundSignal& signal) {
      return found_again(problem, signal.trace, stored[s]);
    });
    const Trace trace = same != found.end() ? same->trace : stand_in(problem, reference, stored[s]);
    if (!trace.shape.isZero(0)) shares[s] = 1 - images.loss(trace, flux).share;
  }
  return shares;
}

}  // namespace everest::detail
