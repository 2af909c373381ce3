#include "safeguards/guard.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"
#include "safeguards/images.hpp"
#include "safeguards/known_transits.hpp"
#include "safeguards/verdicts.hpp"
#include "solve/factor_cache.hpp"
#include "solve/solve.hpp"
#include "tuning/grid.hpp"
#include "tuning/joint.hpp"

namespace everest::detail {
namespace {

struct Attempt {
  Problem problem;
  Result result = {};
  std::vector<Loss> losses = {};  // one for each signal
};

// The scatter of a light curve about `signal` (n) and its slow changes, as fractions of the flux.
double noise_beside(const Vector& signal, const Problem& problem, const ReferenceCurve& reference,
                    const Result& result) {
  const Vector left = problem.relative(Vector::Map(result.flux.data(), problem.size())) - signal;
  return robust_sigma(
      take(Spline(problem.time, kFineKnots, reference.inliers).rough(left), reference.inliers));
}

// One search and its final model. `motion` is null without the safeguards.
Result fit_once(Problem& problem, const Options& options, const Safeguards& safeguards,
                const Motion* motion, Workers& workers, double share) {
  if (options.cache) options.cache->clear();
  problem.protect(safeguards);
  problem.adapt({});
  const bool joint = options.method == Method::kJoint;
  Result result = joint ? joint_search(problem, options, workers, 0.8 * share)
                        : grid_search(problem, options, workers, 0.8 * share);
  result.hyperparameters.safeguards = safeguards;
  result.hyperparameters.blend_joins |= safeguards.applied;
  solve(problem, motion, result, options.cache.get(), workers, 0.2 * share);
  if (!joint) result.cdpp_by_order.push_back(result.cdpp);
  return result;
}

// Solves again if a masked or fitted transit leaks.
void guard_transits(const Problem& problem, const Motion& motion, Result& result, Cache* cache,
                    Workers& workers) {
  const auto leaks =
      find_transit_leaks(problem, motion, result.flags, result.hyperparameters.safeguards,
                         [&] { return result.flux; });
  if (!leaks) return;
  Problem protected_problem = problem;
  protected_problem.protect(leaks->safeguards);
  solve(protected_problem, &motion, result, cache, workers, 0);
  for (Signal& signal : leaks->describe(result.flux)) result.signals.push_back(std::move(signal));
  // A depth that leaked is now the reference's, and no more precise than that.
  for (Index t = 0; t < problem.transit_shapes.cols(); ++t)
    if (leaks->leaking[t])
      result.transit_depth_err[t] = std::max(result.transit_depth_err[t], leaks->depth_errors[t]);
}

// The events are masked from the start, and the waves that the GP cannot follow leave the data,
// so that the fit gains nothing from what may be left of them in the regressors.
void hide(const std::vector<FoundSignal>& signals, const Options& options, Problem& problem,
          Safeguards& safeguards) {
  Vector waves = Vector::Zero(problem.size());
  for (const FoundSignal& signal : signals) {
    const Vector& shape = signal.trace.shape;
    if (signal.trace.kind == Trace::kFast && problem.stellar_group.empty()) waves += shape;
    if (!signal.trace.localised()) continue;
    const bool eclipse = signal.trace.kind == Trace::kEvent && shape.sum() < 0;
    const Flag flag = eclipse && options.method == Method::kJoint ? kTransit : kOutlier;
    for (Index i = 0; i < shape.size(); ++i)
      if (shape[i] != 0) problem.events[i] = flag;
  }
  if (!waves.isZero(0)) safeguards.waves.assign(waves.begin(), waves.end());
}

}  // namespace

Result fit_star(const Problem& given, const Options& options, Workers& workers) {
  Attempt plain{given};
  if (!options.safeguards) return fit_once(plain.problem, options, {}, nullptr, workers, 1);
  const Motion motion(given);
  Safeguards safeguards{true, true, {}, {}, {}};
  Vector treated = Vector::Zero(given.size());
  if (!can_leak(given, given.flags)) {
    given.project_out_target(safeguards, treated);
    return fit_once(plain.problem, options, safeguards, &motion, workers, 1);
  }
  const ReferenceCurve reference(given, motion, given.flags, true);
  const DifferenceImages images(given, reference);
  const std::vector<FoundSignal> signals = images.signals();
  // A moving image protects a strong signal only in part, and would hide the need for more.
  if (!given.image_moves()) given.project_out_target(safeguards, treated);
  plain.result = fit_once(plain.problem, options, safeguards, &motion, workers, 1);
  const auto judge = [&](Attempt& attempt) {
    for (const FoundSignal& signal : signals)
      attempt.losses.push_back(images.loss(signal.trace, attempt.result.flux));
  };
  std::vector<FoundSignal> hidden;
  const auto fit_again = [&] {
    Attempt attempt{given};
    hide(hidden, options, attempt.problem, safeguards);
    attempt.result = fit_once(attempt.problem, options, safeguards, &motion, workers, 0);
    judge(attempt);
    return attempt;
  };
  const auto mends = [&](const Attempt& after, const Attempt& before, const Rows& which) {
    return comes_closer(signals, after.losses, before.losses, which);
  };
  const auto harmed = [&](const Attempt& attempt) {
    return harmed_signals(given, reference, signals, attempt.losses);
  };

  judge(plain);
  const std::vector<Loss> unguarded = plain.losses;
  const Rows leaking = rows_where(length(signals), [&](Index s) {
    // With the aperture's image, what PLD takes of irregular changes is the reference's own error.
    if (signals[s].trace.irregular() && !apart(signals[s], kOneTrial)) return false;
    return exceeds(unguarded[s], signals[s], kLeak, kSure) ||
           ((signals[s].trace.kind == Trace::kSlow ||
             leak_expected(reference, signals[s], signals)) &&
            exceeds(unguarded[s], signals[s], 2 * kHarm, kLikely));
  });
  Attempt best = std::move(plain);
  if (!leaking.empty()) {
    // A signal that is treated takes on the reference's noise. So that is for those that leak, and
    // for those that the next fit could turn to, whose image is clearly another.
    std::vector<FoundSignal> marked;
    for (Index s = 0; s < length(signals); ++s) {
      const FoundSignal& signal = signals[s];
      const bool leaks = std::binary_search(leaking.begin(), leaking.end(), s);
      if (leaks || apart(signal, kSure)) hidden.push_back(signal);
      if (apart(signal, kSure) || (leaks && (apart(signal, kLikely) || !signal.trace.localised())))
        marked.push_back(signal);
    }
    const bool blended = !safeguards.signals.empty();
    safeguards.signals.clear(), safeguards.images.clear();
    images.project_out(marked, safeguards, !blended);
    for (const FoundSignal& signal : marked) treated += signal.trace.shape;
    if (blended) given.project_out_target(safeguards, treated);
    if (Attempt projected = fit_again(); mends(projected, best, leaking))
      best = std::move(projected);
  } else if (options.method != Method::kJoint) {
    // Frequent eclipses and fast waves need not leak to do harm: the paper's GP takes them for
    // noise, and the fit then leaves much of the roll.
    constexpr double kQuieter = 0.8;  // a smaller gain is not worth leaving the paper's fit
    Vector known = Vector::Zero(given.size());
    for (const FoundSignal& signal : signals)
      if (too_sharp(signal)) hidden.push_back(signal), known += signal.trace.shape;
    const double noise = hidden.empty() ? 0 : noise_beside(known, given, reference, best.result);
    if (deviation(take(known, reference.valid)) > noise) {
      Attempt quiet = fit_again();
      if (noise_beside(known, given, reference, quiet.result) < kQuieter * noise &&
          harmed(quiet).empty())
        best = std::move(quiet);
    }
  }
  if (given.image_moves()) {
    safeguards = best.result.hyperparameters.safeguards;
    const std::size_t before = safeguards.signals.size();
    given.project_out_target(safeguards, treated);
    if (safeguards.signals.size() > before) {
      Attempt both{best.problem};
      both.result = fit_once(both.problem, options, safeguards, &motion, workers, 0);
      judge(both);
      // PLD may need that very direction, if the roll moves the stars along the line between them.
      constexpr double kNoisier =
          2;  // times, which is about the most that a weak signal is resized
      if (harmed(both).size() <= harmed(best).size() &&
          both.result.cdpp < kNoisier * best.result.cdpp)
        best = std::move(both);
    }
  }
  Rows left = harmed(best);
  const bool lasting =
      std::any_of(left.begin(), left.end(), [&](Index s) { return recurs(signals[s]); });
  if (lasting && given.neighbor_pixels() > 0) {
    safeguards = {true, false, {}, {}, {}};
    hidden = signals;
    if (Attempt safe = fit_again(); mends(safe, best, left)) best = std::move(safe);
    left.clear();  // what even the safe fit lacks is the reference's error
  }

  Result& result = best.result;
  for (Index s = 0; s < length(signals); ++s) {
    if (!worth_telling(given, reference, signals[s], signals)) continue;
    result.signals.push_back(images.describe(signals[s], unguarded[s].share, best.losses[s].share));
    result.signals.back().harmed = std::binary_search(left.begin(), left.end(), s);
  }
  guard_transits(best.problem, motion, result, options.cache.get(), workers);
  return std::move(result);
}

Matrix solve_star(Problem& problem, Result& result, Cache* cache, Workers& workers) {
  const Hyperparameters& hyper = result.hyperparameters;
  std::optional<Motion> motion;
  if (hyper.safeguards.applied) motion.emplace(problem);
  problem.protect(hyper.safeguards);
  problem.adapt(hyper);
  const Matrix surviving = solve(problem, motion ? &*motion : nullptr, result, cache, workers, 1);
  if (motion) guard_transits(problem, *motion, result, cache, workers);
  return surviving;
}

}  // namespace everest::detail
