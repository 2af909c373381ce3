#include "safeguards/guard.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"
#include "safeguards/images.hpp"
#include "safeguards/verdicts.hpp"
#include "solve/factor_cache.hpp"
#include "solve/solve.hpp"
#include "tuning/grid.hpp"
#include "tuning/joint.hpp"

namespace everest::detail {
namespace {

constexpr Index kFewestToJudge = 200;  // cadences; with fewer, nothing stands out from its baseline

struct Attempt {
  Problem problem;
  Result result = {};
  std::vector<Loss> losses = {};  // one for each source
};

// The scatter of a light curve about `signal` (n) and its slow changes, as fractions of the flux.
double noise_beside(const Vector& signal, const Problem& problem, const Witness& witness,
                    const Result& result) {
  const Vector left = problem.relative(Vector::Map(result.flux.data(), problem.size())) - signal;
  return robust_sigma(
      take(Spline(problem.time, kFineKnots, witness.calm).rough(left), witness.calm));
}

bool can_leak(const Problem& problem) {
  return problem.own_pixels() > 1 && length(unflagged(problem.flags)) >= kFewestToJudge;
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

Signal describe(const Problem& problem, const Witness& witness, const Images& images,
                const Source& source, double unguarded, double kept) {
  const Vector shape = take(source.trace.shape, witness.sound);
  Index top = 0;
  shape.cwiseAbs().maxCoeff(&top);
  Signal signal;
  const Trace& trace = source.trace;
  signal.period = trace.frequency > 0 ? 1 / trace.frequency : 0;
  signal.time = trace.localised() ? problem.time[witness.sound[top]] : 0;
  signal.amplitude =
      trace.localised() ? shape[top] : std::sqrt(2.0) * deviation(take(trace.shape, witness.calm));
  signal.kept_unguarded = 1 - unguarded;
  signal.kept = 1 - kept;
  const Vector image = problem.in_given_order(images.usual() + source.change);
  signal.image.assign(image.begin(), image.end());
  signal.image_error = source.error;
  return signal;
}

// A transit too shallow to stand out can leak all the same, since the model is evaluated in it.
// Its times are known, so the witness measures it there. Returns true after solving again.
bool guard_transits(const Problem& problem, const Motion& motion, Result& result, Cache* cache,
                    Workers& workers) {
  const Index n = problem.size(), fitted = problem.transit_shapes.cols();
  Flags flags = result.flags;
  Matrix shapes(n, fitted + 1);
  shapes.leftCols(fitted) = problem.transit_shapes;
  double longest = 0;
  for (Index i = 0, first = 0; i < n; ++i) {
    const bool in_fitted = !problem.transit_shapes.row(i).isZero(0);
    shapes(i, fitted) = flags[i] & kTransit && !in_fitted;
    if (in_fitted) flags[i] |= kTransit;
    if (!(flags[i] & kTransit)) first = std::min(i + 1, n - 1);
    longest = std::max(longest, problem.time[i] - problem.time[first]);
    if (flags[i] & (kBad | kMissing)) shapes.row(i).setZero();
  }
  if (shapes.isZero(0) || problem.own_pixels() < 2 || length(unflagged(flags)) < kFewestToJudge)
    return false;

  const double knots = std::max(kFineKnots, 2 * longest);
  const Witness witness(problem, motion, flags, false);
  const Images images(problem, witness, knots);
  const Vector dips = Spline(problem.time, knots, witness.calm).rough(witness.flux);
  const double noise = robust_sigma(take(dips, witness.calm));
  std::vector<Source> leaking;
  std::vector<double> before;
  for (Index t = 0; t <= fitted; ++t) {
    constexpr double kSeen = 5;  // sigma, in the witness
    const double power = shapes.col(t).squaredNorm(), seen = shapes.col(t).dot(dips);
    if (!(std::abs(seen) > kSeen * noise * std::sqrt(power))) continue;
    const auto source = images.examine({Trace::kMasked, seen / power * shapes.col(t)});
    // Masked rows do not enter the fit, so only another image can leak.
    if (!source || !source->stellar || !apart(*source, kLikely)) continue;
    const Loss loss = images.loss(*source, result.flux);
    if (exceeds(loss, *source, kLeak, kAtKnownTimes))
      leaking.push_back(*source), before.push_back(loss.share);
  }
  if (leaking.empty()) return false;

  Safeguards more = result.hyperparameters.safeguards;
  images.blind(leaking, more);
  Problem blinded = problem;
  blinded.protect(more);
  solve(blinded, &motion, result, cache, workers, 0);
  for (Index s = 0; s < length(leaking); ++s) {
    const Loss loss = images.loss(leaking[s], result.flux);
    result.signals.push_back(describe(problem, witness, images, leaking[s], before[s], loss.share));
  }
  // The depths are now the witness's, and no more precise than that.
  for (Index t = 0; t < fitted; ++t)
    result.transit_depth_err[t] =
        std::max(result.transit_depth_err[t], noise / shapes.col(t).norm());
  return true;
}

// The events are masked from the start, and the waves that the GP cannot follow leave the data,
// so that the fit gains nothing from what may be left of them in the regressors.
void hide(const std::vector<Source>& sources, const Options& options, Problem& problem,
          Safeguards& safeguards) {
  Vector waves = Vector::Zero(problem.size());
  for (const Source& source : sources) {
    const Vector& shape = source.trace.shape;
    if (source.trace.kind == Trace::kFast && problem.stellar_group.empty()) waves += shape;
    if (!source.trace.localised()) continue;
    const bool eclipse = source.trace.kind == Trace::kEvent && shape.sum() < 0;
    const Flag flag = eclipse && options.method == Method::kJoint ? kTransit : kOutlier;
    for (Index i = 0; i < shape.size(); ++i)
      if (shape[i] != 0) problem.events[i] = flag;
  }
  if (!waves.isZero(0)) safeguards.waves.assign(waves.begin(), waves.end());
}

// The term for a blended target's image follows all of the flux. Signals that are about to get
// their measured images leave it, or they would be taken from the fractions twice.
void leave_to_own_images(const std::vector<Source>& sources, const Problem& problem,
                         Safeguards& safeguards) {
  if (safeguards.signals.empty()) return;
  for (const Source& source : sources)
    for (Index i = 0; i < problem.size(); ++i)
      if (!problem.faint[i] && !std::isnan(problem.flux[i]))
        safeguards.signals[i] -= source.trace.shape[i] * problem.level / problem.flux[i];
}

}  // namespace

Result fit_star(const Problem& given, const Options& options, Workers& workers) {
  Attempt plain{given};
  if (!options.safeguards) return fit_once(plain.problem, options, {}, nullptr, workers, 1);
  Safeguards safeguards = given.blind_to_target();
  const Motion motion(given);
  plain.result = fit_once(plain.problem, options, safeguards, &motion, workers, 1);
  if (!can_leak(given)) return plain.result;

  const Witness witness(given, motion, given.flags, true);
  const Images images(given, witness);
  const std::vector<Source> sources = images.sources();
  const auto judge = [&](Attempt& attempt) {
    for (const Source& source : sources) {
      attempt.losses.push_back(images.loss(source, attempt.result.flux));
    }
  };
  std::vector<Source> hidden;
  const auto fit_again = [&] {
    Attempt attempt{given};
    hide(hidden, options, attempt.problem, safeguards);
    attempt.result = fit_once(attempt.problem, options, safeguards, &motion, workers, 0);
    judge(attempt);
    return attempt;
  };
  const auto mends = [&](const Attempt& after, const Attempt& before, const Rows& which) {
    return comes_closer(sources, after.losses, before.losses, which);
  };
  const auto harmed = [&](const Attempt& attempt) {
    return harmed_sources(given, witness, sources, attempt.losses);
  };

  judge(plain);
  const std::vector<Loss> unguarded = plain.losses;
  const Rows leaking = rows_where(length(sources), [&](Index s) {
    return exceeds(unguarded[s], sources[s], kLeak, kSure) ||
           ((sources[s].trace.kind == Trace::kSlow ||
             leak_expected(witness, sources[s], sources)) &&
            exceeds(unguarded[s], sources[s], 2 * kHarm, kLikely));
  });
  Attempt best = std::move(plain);
  if (!leaking.empty()) {
    // A signal that is treated takes on the witness's noise. So that is for those that leak, and
    // for those that the next fit could turn to, whose image is clearly another.
    std::vector<Source> marked;
    for (Index s = 0; s < length(sources); ++s) {
      const Source& source = sources[s];
      const bool leaks = std::binary_search(leaking.begin(), leaking.end(), s);
      if (leaks || apart(source, kSure)) hidden.push_back(source);
      if (apart(source, kSure) || (leaks && (apart(source, kLikely) || !source.trace.localised())))
        marked.push_back(source);
    }
    leave_to_own_images(marked, given, safeguards);
    images.blind(marked, safeguards);
    if (Attempt blind = fit_again(); mends(blind, best, leaking)) best = std::move(blind);
  } else if (options.method != Method::kJoint) {
    // Frequent eclipses and fast waves need not leak to do harm: the paper's GP takes them for
    // noise, and the fit then leaves much of the roll.
    constexpr double kQuieter = 0.8;  // a smaller gain is not worth leaving the paper's fit
    Vector known = Vector::Zero(given.size());
    for (const Source& source : sources)
      if (too_sharp(source)) hidden.push_back(source), known += source.trace.shape;
    const double noise = hidden.empty() ? 0 : noise_beside(known, given, witness, best.result);
    if (deviation(take(known, witness.sound)) > noise) {
      Attempt calm = fit_again();
      if (noise_beside(known, given, witness, calm.result) < kQuieter * noise &&
          harmed(calm).empty())
        best = std::move(calm);
    }
  }
  Rows left = harmed(best);
  const bool lasting =
      std::any_of(left.begin(), left.end(), [&](Index s) { return recurs(sources[s]); });
  if (lasting && given.neighbor_pixels() > 0) {
    safeguards = {true, false, {}, {}, {}};
    hidden = sources;
    if (Attempt safe = fit_again(); mends(safe, best, left)) best = std::move(safe);
    left.clear();  // what even the safe fit lacks is the witness's error
  }

  Result& result = best.result;
  for (Index s = 0; s < length(sources); ++s) {
    if (!worth_telling(given, witness, sources[s], sources)) continue;
    result.signals.push_back(
        describe(given, witness, images, sources[s], unguarded[s].share, best.losses[s].share));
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
