#include "solve.hpp"

#include <cmath>

#include "factor.hpp"
#include "regression.hpp"
#include "response.hpp"
#include "segments.hpp"
#include "profile.hpp"
#include "statistics.hpp"
#include "validation.hpp"

namespace everest::detail {
namespace {

// Leaving E out of the covariance gives the exact solution for data changed by E alpha, where
// alpha = (F F^T + K)^-1 y. That change is at most trace(E) rms(alpha) in rms, and the factor grows
// until this bound is below the following fraction of the flux.
constexpr double kBackwardError = 5e-8;

struct SegmentFit {
  // For the data columns D, with C = S + K, summed over the rows that the segment owns:
  Matrix information;  // D^T C^-1 D, of the flux and the transits
  bool rounding_limited = false;
};

// Fits the columns of `data` (n, m): the flux first, then the transits, then the probes.
SegmentFit fit_segment(const Problem& problem, const Result& result, Index s,
                       const Segment& segment, const Matrix& data, Piece& piece, Workers& workers) {
  const InStage stage(kSolve);
  const Hyperparameters& hyper = result.hyperparameters;
  Priors priors;
  for (int n = 0; n < hyper.pld_order; ++n) priors.set(n, hyper.lambda[s * hyper.pld_order + n]);
  const Rows cadences = segment.select(unflagged(result.flags));
  Matrix y = take_rows(data, piece.rows);
  y.col(0).array() -= median(take_rows(data.col(0), cadences));

  const Regressors regressors = problem.regressors(piece.rows, hyper.pld_order);
  const Matern noise = problem.noise(cadences, hyper.kernel);
  const Rows training = unmasked_positions(piece.rows, result.flags);
  const Index fitted = 1 + problem.transit_shapes.cols();
  Factor factor(regressors, priors);
  Matrix alpha;
  // rms(alpha) is about the scatter over sigma^2. The margin saves most stars a second round.
 const double sigma = std::sqrt(problem.noise_variance);
  for (double size = 1.5 * std::hypot(sigma, hyper.kernel.white) / (sigma * sigma);; size *= 1.2) {
    const Index rank = factor.grow(regressors, kBackwardError * problem.level / size, workers);
    const Regression regression(factor.columns(rank), training, noise);
    piece.values = regression.model(y);
    alpha = regression.precision_times((y - piece.values).leftCols(fitted));
    const double found = alpha.col(0).norm() / std::sqrt(std::max<Index>(alpha.rows(), 1));
    if (!(found > size)) break;
    size = found;
  }

  SegmentFit fit;
  // All orders together may reach a few times the limit that holds for each.
  fit.rounding_limited =
      kEpsilon * factor.typical_variance() > 10 * kRoundingLimit * problem.noise_variance;
  Matrix own = take_rows(y.leftCols(fitted), training);
  for (Index i = 0; i < own.rows(); ++i) {
    const bool owned = cadences[i] >= segment.begin && cadences[i] < segment.end;
    if (!owned) own.row(i).setZero();  // or the padding would count twice
  }
  fit.information = inner(own, alpha);
  return fit;
}

// Generalised least squares for the depths, which all segments share.
Vector fit_depths(const Matrix& information, double noise_ratio, Result& result) {
  const Index m = information.rows() - 1;
  const Matrix block = information.bottomRightCorner(m, m);
  Matrix normal = (block + block.transpose()) / 2, covariance = Matrix::Identity(m, m);
  require(cholesky(normal) &&
              (normal.diagonal().array().square() > 1e-9 * block.diagonal().array()).all(),
          "a fitted transit has no unmasked cadence, or two of them coincide");
  solve_cholesky(normal, covariance);
  const Vector depths = product(covariance, information.col(0).tail(m));
  const Vector errors = (noise_ratio * covariance.diagonal()).cwiseSqrt();
  result.transit_depth.assign(depths.begin(), depths.end());
  result.transit_depth_err.assign(errors.begin(), errors.end());
  return depths;
}

}  // namespace

void solve(const Problem& problem, Result& result, Workers& workers, double share) {
  const Hyperparameters& hyper = result.hyperparameters;
  const Index transits = problem.transit_shapes.cols();
  const Rows good = unflagged(result.flags);
  require(length(good) >= kFewestCadences,
          "too few cadences are left unmasked: " + std::to_string(good.size()));
  const Rows present =
      rows_where(problem.size(), [&](Index i) { return !std::isnan(problem.flux[i]); });
  const auto segments = lay_out(hyper.breakpoints, good, hyper.blend_joins);

  Matrix data(problem.size(), 1 + transits + kProbes);
  data.col(0) = problem.flux;
  data.middleCols(1, transits) = -problem.level * problem.transit_shapes;
  data.rightCols(kProbes) = transit_probes(problem.time);
  std::vector<Piece> pieces(segments.size());
  std::vector<SegmentFit> fits(segments.size());
  workers.for_each(length(segments), [&](Index s) {
    pieces[s].rows = segments[s].select(present);
    fits[s] = fit_segment(problem, result, s, segments[s], data, pieces[s], workers);
    workers.advance(share / length(segments));
  });
  const Matrix models = stitch(segments, pieces, result.flags, hyper.blend_joins);

  Matrix information = Matrix::Zero(1 + transits, 1 + transits);
  for (const SegmentFit& fit : fits) {
    information += fit.information;
    result.rounding_limited |= fit.rounding_limited;
  }
  Vector model = models.col(0);
  if (transits > 0) {
    // K lacks the white noise that the GP found beyond the errors, but the depths do suffer it.
    const double excess = hyper.kernel.white * hyper.kernel.white / problem.noise_variance;
    model -= product(models.middleCols(1, transits), fit_depths(information, 1 + excess, result));
  }
  Vector flux = problem.flux - model;
  flux.array() += median(take(model, present));
  require(take(flux, present).allFinite(), "the model is not finite: the input is out of range");

  result.cdpp = proxy_cdpp(take(flux, good), problem.bin);
  result.cdpp_raw = proxy_cdpp(take(problem.flux, good), problem.bin);
  result.depth_kept = depth_kept(problem.time, (data - models).rightCols(kProbes), good);
  for (Index i = 0; i < problem.size(); ++i)
    if (result.flags[i] & kMissing) flux[i] = kNaN;
  result.flux.assign(flux.begin(), flux.end());
}

}  // namespace everest::detail
