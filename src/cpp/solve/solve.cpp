#include "solve/solve.hpp"

#include <cmath>

#include "masking/segments.hpp"
#include "model/regression.hpp"
#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"
#include "solve/anchor.hpp"
#include "solve/factor_cache.hpp"
#include "solve/response.hpp"
#include "tuning/validation.hpp"

namespace everest::detail {
namespace {

// The solve is exact for data changed by this fraction of the flux, in rms.
constexpr double kBackwardError = 1e-8;

// The covariance of one segment, and what is fitted with it.
struct System {
  Regressors regressors;
  Priors priors;
  Rows training;
  Matrix data;  // (rows, m)
  Index exact;  // the leading columns of the data, which are refined; the rest are probes
};

// Leaving E out of the covariance gives the exact solution for data changed by E alpha, where
// alpha = (F F^T + K)^-1 y. So E alpha is computed from the exact covariance, taken out of the
// data, and the solve repeated, which also removes the factor's rounding errors. Each step leaves
// at most trace(E) / sigma^2 of the change before it. That is the sum of `truncation`, of which in
// practice a hundredth shows, and `rounding`. False if the steps stall for want of columns before
// that bound, or the measured change, is within the tolerance.
bool refine(const System& system, const Regression& regression, double truncation, double rounding,
            double tolerance, MutableView model, Workers& workers) {
  constexpr double kStall = 0.25;
  for (double before = kInfinity;;) {
    workers.poll();
    const Matrix alpha = regression.precision_times(system.data.leftCols(system.exact) - model);
    Matrix scattered = Matrix::Zero(model.rows(), model.cols());
    for (Index i = 0; i < alpha.rows(); ++i) scattered.row(system.training[i]) = alpha.row(i);
    const Matrix missed = system.regressors.times(system.priors, scattered, workers) - model;
    const double change = missed.col(0).norm() / std::sqrt(missed.rows());
    // Where the truncation cannot explain a stall, the rounding of the exact product is reached.
    if (!(change < kStall * before)) return truncation < kStall;
    model += missed - regression.model(missed);
    if (std::min(truncation + rounding, 1.0) * change <= tolerance) return true;
    before = change;
  }
}

struct SegmentFit {
  // For the data columns D, with C = S + K, summed over the rows that the segment owns:
  Matrix information;  // D^T C^-1 D, of the flux and the transits
  bool rounding_limited = false;
};

// Fits the columns of `data` (n, m): the flux first, then the transits, then the probes.
SegmentFit fit_segment(const Problem& problem, const Result& result, Index s,
                       const Segment& segment, const Matrix& data, const Vector& data_variance,
                       Piece& piece, Cache* cache, Workers& workers) {
  const InStage stage(kSolve);
  const Hyperparameters& hyper = result.hyperparameters;
  const Rows cadences = segment.select(unflagged(result.flags));
  System system{problem.regressors(piece.rows), stored_priors(hyper, s),
                unmasked_positions(piece.rows, result.flags), take_rows(data, piece.rows),
                1 + problem.transit_shapes.cols()};
  system.data.col(0).array() -= median(take_rows(data.col(0), cadences));
  const Matern noise(take(problem.time, cadences), take(data_variance, cadences), hyper.kernel);

  // In variances of one cadence. A power of two, which a change of the masks seldom changes.
  constexpr double kPruned = 1;
  const double variance = hyper.noise_scale * hyper.noise_scale * problem.noise_variance;
  const Priors pruned =
      system.regressors.pruned(system.priors, kPruned * std::exp2(std::floor(std::log2(variance))));
  const double lost = pruned.dropped == Priors().dropped ? 0 : kPruned;
  const std::uint64_t fingerprint = cache ? system.regressors.fingerprint(pruned) : 0;
  std::optional<Factor> kept = cache ? cache->take(s, fingerprint) : std::nullopt;
  Factor factor = kept ? std::move(*kept) : Factor(system.regressors, pruned);
  SegmentFit fit;
  // All orders together may reach a few times the limit that holds for each.
  fit.rounding_limited =
      kEpsilon * factor.typical_variance() > 10 * kRoundingLimit * problem.noise_variance;

  constexpr Index kSpareColumns = 100;
  Matrix alpha;
  for (const double budget : {10.0, 0.1}) {  // the first nearly always serves
    const Index rank = factor.grow(system.regressors, budget * variance, workers, kSpareColumns);
    const Regression regression(factor.columns(rank), system.training, noise, workers);
    piece.values = regression.model(system.data);
    auto model = piece.values.leftCols(system.exact);
    // Past the rounding limit the exact covariance is no better than its factor.
    const bool done =
        !fit.rounding_limited &&
        refine(system, regression, factor.remainder(rank) / variance + lost,
               factor.rounding() / variance, kBackwardError * problem.level, model, workers);
    alpha = regression.precision_times(system.data.leftCols(system.exact) - model);
    if (done) break;
  }

  Matrix own = take_rows(system.data.leftCols(system.exact), system.training);
  for (Index i = 0; i < own.rows(); ++i)  // or the padding would count twice
    if (cadences[i] < segment.begin || cadences[i] >= segment.end) own.row(i).setZero();
  fit.information = inner(own, alpha);
  if (cache) cache->put(s, {fingerprint, std::move(factor)});
  return fit;
}

// The systematics scale with the star's light, but an additive model is fitted at its usual level.
// In a deep eclipse it is too large, and the noise of the fractional fluxes makes it larger still.
// `light` (n) is what the fitted transits leave.
void dim_in_dips(const Problem& problem, const Result& result, const Vector& light, Vector& model) {
  for (Index i = 0; i < model.size(); ++i) {
    const double ratio = problem.flux[i] / problem.level;
    const bool dip = result.hyperparameters.scale_in_dips && result.flags[i] && ratio < 0.75;
    // The ratio itself up to a half, then rising to 1 at three quarters.
    model[i] *= dip ? std::min(light[i], std::max({0.0, ratio, 2 * ratio - 0.5})) : light[i];
  }
}

// Transits multiply the star's light and its systematics, by 1 - shapes * depths. That is linear in
// the depths neither for the flux nor for its logarithm, so they are found by Gauss-Newton steps.
class Depths {
 public:
  Depths(const Problem& problem, const Rows& quiet)
      : problem_(problem),
        quiet_(quiet),
        depths_(Vector::Zero(problem.transit_shapes.cols())),
        baseline_(Vector::Constant(problem.size(), problem.level)) {}

  // (n) The fraction of the light that the transits leave, kept large enough to divide by.
  Vector light() const { return (1 - lost().array()).max(kLeastLight); }

  // Fills the leading columns of `data`: the data without the present transits, then what a unit
  // more of each depth would add to that. Returns the variance (n) of the first.
  Vector linearise(Matrix& data) const {
    data.col(0) = problem_.data;
    if (depths_.size() == 0) return problem_.variance;
    const Eigen::ArrayXd left = light(), beyond = left - (1 - lost().array());
    const Eigen::ArrayXd slope = baseline_.array() / left;
    data.middleCols(1, depths_.size()) = problem_.transit_shapes.array().colwise() * -slope;
    data.col(0).array() += slope * beyond;  // past the least light, along the tangent
    if (problem_.log_flux) {
      data.col(0).array() -= problem_.level * left.log();
      return problem_.variance;
    }
    data.col(0).array() += problem_.flux.array() * (1 / left - 1);
    return problem_.variance.array() / left.square();
  }

  // One step (transits) of generalised least squares, whose depths all segments share.
  Vector step(const Matrix& information, double noise_ratio, Result& result) {
    const Index m = depths_.size();
    const Matrix block = information.bottomRightCorner(m, m);
    Matrix normal = (block + block.transpose()) / 2, covariance = Matrix::Identity(m, m);
    require(cholesky(normal) &&
                (normal.diagonal().array().square() > 1e-9 * block.diagonal().array()).all(),
            "a fitted transit has no unmasked cadence, or two of them coincide");
    solve_cholesky(normal, covariance);
    const Vector change = product(covariance, information.col(0).tail(m));
    const Vector errors = (noise_ratio * covariance.diagonal()).cwiseSqrt();
    const Vector before = lost(), depths = depths_ + change;
    result.transit_depth.assign(depths.begin(), depths.end());
    result.transit_depth_err.assign(errors.begin(), errors.end());
    if (steps_++ == 0) {
      settled_ = additive(depths, errors);
      if (settled_) return change;  // and the light stays 1, as it was in this solve
      // Not the flux in transit itself: its noise, in the derivative too, would bias a faint star.
      if (!problem_.log_flux)
        baseline_ =
            interpolate(take(problem_.time, quiet_),
                        running_median(take(problem_.flux, quiet_), kCdppWindow), problem_.time);
    }
    depths_ = depths;
    // What the next step would add is about this one times the change in the light.
    settled_ = steps_ > 1 && (change.array().abs() < errors.array()).all() &&
               ((lost() - before).array().abs() < 0.01 * light().array()).all();
    return change;
  }

  bool settled() const { return settled_; }

 private:
  static constexpr double kLeastLight = 0.01;

  // Whether the first step, which subtracts the transits from the median flux, is good enough. It
  // is off by at most the depth times the flux's rms departure from that median in transit.
  bool additive(const Vector& depths, const Vector& errors) const {
    constexpr double kNegligible = 0.2;  // of the error, to which it adds 2 % in quadrature
    const Eigen::ArrayXd departure = problem_.flux.array() / problem_.level - 1;
    const Eigen::ArrayXd squares = departure.isFinite().select(departure.square(), 0.0);
    for (Index t = 0; t < depths.size(); ++t) {
      const Eigen::ArrayXd weights = problem_.transit_shapes.col(t).array().square();
      const double rms = std::sqrt((weights * squares).sum() / weights.sum());
      const double depth = std::abs(depths[t]);
      if (!(depth * std::max(rms, depth) < kNegligible * errors[t])) return false;
    }
    return true;
  }

  Vector lost() const {
    Vector sum = Vector::Zero(problem_.size());
    for (Index t = 0; t < depths_.size(); ++t) sum += depths_[t] * problem_.transit_shapes.col(t);
    return sum;
  }

  const Problem& problem_;
  const Rows& quiet_;  // the fitted rows outside the transits
  Vector depths_;
  Vector baseline_;  // (n) the change in the data for a unit fraction of the light
  int steps_ = 0;
  bool settled_ = false;
};

}  // namespace

Matrix solve(const Problem& problem, const Motion* motion, Result& result, Cache* cache,
             Workers& workers, double share) {
  const Hyperparameters& hyper = result.hyperparameters;
  const Index transits = problem.transit_shapes.cols();
  const Rows good = unflagged(result.flags);
  require(length(good) >= kFewestCadences,
          "too few cadences are left unmasked: " + std::to_string(good.size()));
  const Rows present =
      rows_where(problem.size(), [&](Index i) { return !std::isnan(problem.flux[i]); });
  const auto segments = lay_out(hyper.breakpoints, good, problem.bin);
  Flags plain = result.flags;
  for (Index i = 0; i < problem.size(); ++i)
    if (!problem.transit_shapes.row(i).isZero(0)) plain[i] |= kTransit;
  const Rows quiet = length(unflagged(plain)) >= kFewestCadences ? unflagged(plain) : good;

  const Index asked = problem.probes.cols();
  Matrix data(problem.size(), 1 + transits + asked + kProbes), models;
  if (asked > 0) data.middleCols(1 + transits, asked) = problem.probes;
  data.rightCols(kProbes) = transit_probes(problem.time);
  if (length(segments) > kMostSegmentsHeld) cache = nullptr;
  Depths depths(problem, quiet);
  Vector model;
  constexpr int kMostSteps =
      20;  // a shallow transit takes one or two, and a nearly total eclipse ten
  for (int step = 0; step < kMostSteps && !depths.settled(); ++step) {
    const Vector variance = depths.linearise(data);
    std::vector<Piece> pieces(segments.size());
    std::vector<SegmentFit> fits(segments.size());
    workers.for_each(length(segments), [&](Index s) {
      pieces[s].rows = segments[s].select(present);
      fits[s] =
          fit_segment(problem, result, s, segments[s], data, variance, pieces[s], cache, workers);
      if (step == 0) workers.advance(share / length(segments));
    });
    models = stitch(segments, pieces, result.flags, hyper.blend_joins);

    Matrix information = Matrix::Zero(1 + transits, 1 + transits);
    for (const SegmentFit& fit : fits) {
      information += fit.information;
      result.rounding_limited |= fit.rounding_limited;
    }
    model = models.col(0);
    if (transits == 0) break;
    // The depths suffer all the white noise that the GP found, whether K has it or not.
    const double white = 1 + hyper.kernel.white * hyper.kernel.white / problem.noise_variance;
    const double noise_ratio = std::max(white / (hyper.noise_scale * hyper.noise_scale), 1.0);
    model -= product(models.middleCols(1, transits), depths.step(information, noise_ratio, result));
  }
  if (motion) {
    models.col(0) = model;
    models -= unfounded_trend(problem, *motion, models, good);
    model = models.col(0);
  }
  model.array() -= median(take(model, present));
  if (!hyper.log_flux) dim_in_dips(problem, result, depths.light(), model);
  Vector flux = problem.flux - model;
  // Wild pixels at a flagged cadence can give any model, which must not overflow.
  if (hyper.log_flux)
    flux = problem.flux.array() * (-model / problem.level).array().max(-5.0).min(5.0).exp();
  require(take(flux, present).allFinite(), "the model is not finite: the input is out of range");

  result.cdpp = proxy_cdpp(take(flux, quiet), problem.bin);
  result.cdpp_raw = proxy_cdpp(take(problem.flux, quiet), problem.bin);
  result.depth_kept = depth_kept(problem.time, (data - models).rightCols(kProbes), good);
  for (Index i = 0; i < problem.size(); ++i)
    if (result.flags[i] & kMissing) flux[i] = kNaN;
  result.flux.assign(flux.begin(), flux.end());
  return (data - models).middleCols(1 + transits, asked);
}

}  // namespace everest::detail
