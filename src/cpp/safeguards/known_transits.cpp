#include "safeguards/known_transits.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "numerics/statistics.hpp"
#include "safeguards/verdicts.hpp"

namespace everest::detail {

KnownTransits known_transits(const Problem& problem, const Flags& flags) {
  const Index n = problem.size(), fitted = problem.transit_shapes.cols();
  KnownTransits known{Matrix(n, fitted + 1), flags};
  known.shapes.leftCols(fitted) = problem.transit_shapes;
  for (Index i = 0, first = 0; i < n; ++i) {
    const bool in_fitted = !problem.transit_shapes.row(i).isZero(0);
    known.shapes(i, fitted) = flags[i] & kTransit && !in_fitted;
    if (in_fitted) known.flags[i] |= kTransit;
    if (!(known.flags[i] & kTransit)) first = std::min(i + 1, n - 1);
    known.longest = std::max(known.longest, problem.time[i] - problem.time[first]);
    if (flags[i] & (kBad | kMissing)) known.shapes.row(i).setZero();
  }
  return known;
}

std::optional<TransitLeaks> find_transit_leaks(const Problem& problem, const Motion& motion,
                                               const Flags& flags, const Safeguards& safeguards,
                                               const std::function<std::vector<double>()>& flux) {
  const KnownTransits known = known_transits(problem, flags);
  if (known.shapes.isZero(0) || !can_leak(problem, known.flags)) return std::nullopt;

  const double knots = std::max(kFineKnots, 2 * known.longest);
  const auto reference =
      std::make_shared<const ReferenceCurve>(problem, motion, known.flags, false);
  const auto images = std::make_shared<const DifferenceImages>(problem, *reference, knots);
  const Vector dips = Spline(problem.time, knots, reference->inliers).rough(reference->flux);
  TransitLeaks leaks;
  leaks.leaking.assign(known.shapes.cols(), false);
  leaks.noise = robust_sigma(take(dips, reference->inliers));
  std::vector<FoundSignal> leaking;
  std::vector<double> before, detrended;
  for (Index t = 0; t < known.shapes.cols(); ++t) {
    constexpr double kSeen = 5;  // sigma, in the reference
    const auto shape = known.shapes.col(t);
    const double power = shape.squaredNorm(), seen = shape.dot(dips);
    leaks.depth_errors.push_back(power > 0 ? leaks.noise / std::sqrt(power) : kInfinity);
    if (!(std::abs(seen) > kSeen * leaks.noise * std::sqrt(power))) continue;
    const auto signal = images->examine({Trace::kMasked, seen / power * shape});
    // Masked rows do not enter the fit, so only another image can leak.
    if (!signal || !signal->stellar || !apart(*signal, kLikely)) continue;
    if (detrended.empty()) detrended = flux();
    const Loss loss = images->loss(signal->trace, detrended);
    if (!exceeds(loss, *signal, kLeak, kOneTrial)) continue;
    leaks.leaking[t] = true;
    leaking.push_back(*signal), before.push_back(loss.share);
  }
  if (leaking.empty()) return std::nullopt;

  leaks.safeguards = safeguards;
  images->project_out(leaking, leaks.safeguards, true);
  // It holds `reference`, since the images refer to that.
  leaks.describe = [reference, images, leaking, before](const std::vector<double>& mended) {
    std::vector<Signal> signals;
    for (Index s = 0; s < length(leaking); ++s)
      signals.push_back(
          images->describe(leaking[s], before[s], images->loss(leaking[s].trace, mended).share));
    return signals;
  };
  return leaks;
}

}  // namespace everest::detail
