// Each round maximises over the priors by Newton's method with the GP fixed, clips outliers, and
// takes an expectation-maximisation step in the GP and the noise scale. Both climb the same
// marginal likelihood, and neither needs more than one Gram matrix a round.
#include "tuning/joint.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "masking/masking.hpp"
#include "masking/outliers.hpp"
#include "numerics/optimize.hpp"
#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"
#include "tuning/evidence.hpp"
#include "tuning/gp_fit.hpp"
#include "tuning/validation.hpp"

namespace everest::detail {
namespace {

constexpr int kRounds = 5, kMostFirstOrderPasses = 5;
constexpr Index kMostCadencesHeld = 40'000;  // whose factors stay between rounds, in some 200 MB
// Days. Below the paper's bound: here the GP cannot take over the roll unless the data prefer that.
constexpr double kShortestJointTimescale = 0.1;

// Groups 0 to 2 * orders - 1 alternate between the target's and the neighbours' vectors.
Priors group_priors(Index group, double lambda = 1) {
  Priors priors;
  (group % 2 ? priors.neighbor : priors.own)[group / 2] = lambda;
  return priors;
}

struct JointSegment {
  Vector lambda;                // by group: the PLD groups, then the star's
  std::vector<Factor> factors;  // of each PLD group's covariance at lambda = 1
  Piece model;                  // the instrument's part and the star's at the candidates
  Piece doubt;                  // its variance where it is extrapolated
  Piece stellar;                // the star's part at every row
  Matrix residuals;             // (candidates, 1 + kDraws) data less model, then draws of the model
};

class JointSearch {
 public:
  JointSearch(Problem& problem, const Options& options, Workers& workers)
      : problem_(problem),
        options_(options),
        workers_(workers),
        masking_(problem, options),
        pld_groups_(2 * options.pld_order),
        parts_(masking_.segments.size()) {
    Index groups = pld_groups_;
    for (const Index group : problem.stellar_group)
      groups = std::max(groups, pld_groups_ + group + 1);
    // A weight is the flux times a sensitivity; the star's terms come scaled to their own size.
    Vector lambda = Vector::Constant(groups, problem.level * problem.level);
    for (Index g = 0; g < pld_groups_; ++g) lambda[g] *= g % 2 ? 1e-3 : 1e-2;
    for (JointSegment& part : parts_) part.lambda = lambda;
    kernel_ = {0, 300 * problem.sigma(), 10};
  }

  Result run(double share) {
    mask_eclipses();
    for (int round = 0; round < kRounds; ++round) {
      workers_.for_each(length(parts_), [&](Index s) {
        fit_priors(s, pld_groups_, round == 0 ? 1 : 3);
        workers_.advance(share / length(parts_) / kRounds);
      });
      const Vector flux = clip_outliers(round == kRounds - 1);
      if (round == 0) {  // a start that owes nothing to the first guess
        const Rows rows = unflagged(masking_.flags);
        kernel_ = fit_kernel(take(problem_.time, rows), take(flux, rows),
                             take(problem_.variance, rows), problem_.bin, workers_);
        noise_scale_ = std::hypot(1, kernel_.white / problem_.sigma());
      } else {
        fit_noise();
      }
    }
    return finish();
  }

 private:
  Matern noise(const Rows& rows, const Kernel& kernel, double scale) const {
    return {take(problem_.time, rows), scale * scale * take(problem_.variance, rows), kernel};
  }

  // In a blend the pixel fractions show the target's eclipses, and a free model would fit them out
  // before any were clipped. So the first order clips alone: under a prior that is too tight for
  // that, then under the usual one until it finds no more.
  void mask_eclipses() {
    const Vector usual = parts_[0].lambda;
    const auto pass = [&](const Vector& lambda) {
      workers_.for_each(length(parts_), [&](Index s) {
        parts_[s].lambda = lambda;
        fit_priors(s, 2, 0);
      });
      clip_outliers(true);
      return length(rows_without(masking_.flags, kTransit));
    };
    Vector tight = usual;  // about the paper's first lambda, for a bright star
    tight.head(2) = usual.head(2).cwiseMin(1e3 * problem_.noise_variance);
    Index left = pass(tight);
    for (int i = 0; i < kMostFirstOrderPasses; ++i) {
      const Index before = std::exchange(left, pass(usual));
      if (left >= before) return;
    }
  }

  // Fits the star's terms and the first `groups` of PLD vectors, in up to `steps` Newton steps.
  void fit_priors(Index s, Index groups, int steps) {
    const InStage stage(kSweep);
    JointSegment& part = parts_[s];
    const Rows& rows = masking_.rows[s];
    const Regressors regressors = problem_.regressors(rows);
    const double variance = noise_scale_ * noise_scale_ * problem_.noise_variance;
    for (Index g = length(part.factors); g < groups; ++g)
      part.factors.emplace_back(regressors, group_priors(g));

    Rows group;
    Vector ceiling = Vector::Constant(part.lambda.size(), 1e6 * problem_.level * problem_.level);
    for (Index g = 0; g < groups; ++g) {
      ceiling[g] = std::min(ceiling[g], largest_lambda(part.factors[g], problem_.noise_variance));
      if (ceiling[g] == 0) ceiling[g] = part.lambda[g];  // the group has no columns
      part.lambda[g] = std::min(part.lambda[g], ceiling[g]);
      group.insert(group.end(),
                   search_rank(part.factors[g], part.lambda[g], regressors, variance, workers_), g);
    }
    const Index instrumental = length(group);
    const Rows all =
        masking_.segments[s].select(rows_where(problem_.size(), [](Index) { return true; }));
    Rows terms;
    const Matrix stellar = problem_.stellar_terms(all, terms);
    for (const Index term : terms) group.push_back(pld_groups_ + problem_.stellar_group[term]);
    Matrix columns(length(rows), length(group));
    for (Index j = 0; j < instrumental;) {
      const Index count = std::count(group.begin(), group.end(), group[j]);
      columns.middleCols(j, count) = part.factors[group[j]].columns(count);
      j += count;
    }
    Rows within = rows;
    for (Index& row : within) row -= all[0];
    columns.rightCols(stellar.cols()) = take_rows(stellar, within);
    if (problem_.size() > kMostCadencesHeld) part.factors.clear();

    const Rows cadences = masking_.segments[s].select(unflagged(masking_.flags));
    const Vector y = take(problem_.data, rows).array() - median(take(problem_.data, cadences));
    const Rows training = unmasked_positions(rows, masking_.flags);
    Evidence evidence(columns, group, y, training, noise(cadences, kernel_, noise_scale_));
    for (;; --steps) {
      workers_.poll();
      evidence.solve(part.lambda);
      if (steps == 0) break;
      const Vector step = evidence.step();
      if (step.cwiseAbs().maxCoeff() < 0.1) break;
      part.lambda = part.lambda.cwiseProduct(step.array().exp().matrix()).cwiseMin(ceiling);
    }

    Matrix weights(columns.cols(), 1 + kDraws);
    weights.col(0) = evidence.weights();
    weights.rightCols(kDraws) = evidence.draws();
    part.residuals = product(columns, weights);
    part.model = {rows, part.residuals.col(0)};
    part.doubt = {rows, extrapolation_variance(columns, evidence.lower(), training)};
    part.stellar = {all, product(stellar, evidence.weights().tail(stellar.cols()))};
    part.residuals.col(0) = y - part.residuals.col(0);
  }

  std::vector<Piece> pieces(Piece JointSegment::* piece) const {
    std::vector<Piece> all;
    for (const JointSegment& part : parts_) all.push_back(part.*piece);
    return all;
  }

  Vector joined(Piece JointSegment::* piece) const {
    return stitch(masking_.segments, pieces(piece), masking_.flags, true);
  }

  // Returns the data (n) less the models of the instrument and of the star's periodic terms.
  Vector clip_outliers(bool eclipses) {
    const Vector model = joined(&JointSegment::model), flux = problem_.data - model;
    const Vector variance = owned(masking_.segments, pieces(&JointSegment::doubt));
    const Rows& rows = masking_.candidates;
    const Vector time = take(problem_.time, rows), values = take(flux, rows);
    const Vector doubt =
        stellar_model_error(take(joined(&JointSegment::stellar), rows), values) +
        extrapolation_error(take(model, rows), take(variance, rows), masking_.mask());
    for (int pass = 0; pass < 2; ++pass)
      masking_.set_mask(clip(time, values, masking_.mask(), problem_.sigma(), problem_.bin, doubt));
    if (eclipses && problem_.bin == 1)
      masking_.set_mask(mark_eclipses(time, values, masking_.mask()));
    return flux;
  }

  // Maximises the expected log likelihood of the residuals, over the posterior of the weights.
  void fit_noise() {
    const InStage stage(kGpFit);
    const Rows good = unflagged(masking_.flags);
    std::vector<Rows> cadences, training;
    for (Index s = 0; s < length(parts_); ++s) {
      cadences.push_back(masking_.segments[s].select(good));
      training.push_back(unmasked_positions(masking_.rows[s], masking_.flags));
    }
    // Logarithms of the noise scale, the amplitude and the timescale.
    const Eigen::Array3d low =
        Eigen::Array3d(0.3, 1e-2 * problem_.sigma(), kShortestJointTimescale).log();
    const Eigen::Array3d high = Eigen::Array3d(1e6, 1e3 * problem_.level, kLongestTimescale).log();
    const auto bounded = [&](const Vector& x) -> Eigen::Array3d {
      return x.array().max(low).min(high);
    };
    const Objective cost = [&](const Vector& x) {
      const Eigen::Array3d value = bounded(x).exp();
      Vector costs(length(parts_));
      workers_.for_each(length(parts_), [&](Index s) {
        const Matern process = noise(cadences[s], {0, value[1], value[2]}, value[0]);
        const Matrix white = process.whiten(parts_[s].residuals, training[s]);
        costs[s] = process.log_determinant() + white.col(0).squaredNorm() +
                   white.rightCols(kDraws).squaredNorm() / kDraws;
      });
      return costs.sum() / 2 + (x.array() - bounded(x)).square().sum();
    };
    const Vector start = Eigen::Array3d(noise_scale_, kernel_.amplitude, kernel_.timescale).log();
    const Eigen::Array3d best = bounded(nelder_mead(cost, start, 0.2, 1e-2).point).exp();
    noise_scale_ = best[0];
    kernel_ = {problem_.sigma() * std::sqrt(std::max(best[0] * best[0] - 1, 0.0)), best[1],
               best[2]};
  }

  Result finish() {
    Result result = masking_.result();
    Hyperparameters& hyper = result.hyperparameters;
    hyper.kernel = kernel_;
    hyper.noise_scale = noise_scale_;
    hyper.log_flux = problem_.log_flux;
    if (!problem_.stellar_group.empty()) {
      const Vector stellar = joined(&JointSegment::stellar) / problem_.level;
      hyper.stellar_model.assign(stellar.begin(), stellar.end());
    }
    for (JointSegment& part : parts_) {
      part.factors.clear();
      for (Index g = 0; g < pld_groups_; ++g)
        (g % 2 ? hyper.neighbor_lambda : hyper.lambda).push_back(part.lambda[g]);
    }

    // Nothing was chosen by validation, but its scatter is how models are compared.
    problem_.adapt(hyper);
    result.cdpp_validation.resize(parts_.size());
    workers_.for_each(length(parts_), [&](Index s) {
      const Regressors regressors = problem_.regressors(masking_.rows[s]);
      Factor factor(regressors, stored_priors(hyper, s));
      const Index rank = search_rank(factor, 1, regressors, problem_.noise_variance, workers_);
      const Folds folds(problem_, masking_.rows[s], masking_.flags, kernel_);
      result.cdpp_validation[s] = validate(folds, factor.columns(rank), workers_);
    });
    return result;
  }

  Problem& problem_;
  const Options& options_;
  Workers& workers_;
  Masking masking_;
  const Index pld_groups_;
  std::vector<JointSegment> parts_;
  Kernel kernel_;
  double noise_scale_ = 1;
};

}  // namespace

Result joint_search(Problem& problem, const Options& options, Workers& workers, double share) {
  // The systematics multiply the star's light, so they add in its logarithm. That needs a flux
  // that stays well above its noise.
  const Vector flux = take(problem.flux, rows_without(problem.flags, kBad | kMissing | kTransit));
  Hyperparameters start;
  start.log_flux = 100 * (flux.array() < 10 * problem.sigma()).count() < flux.size();
  problem.adapt(start);
  return JointSearch(problem, options, workers).run(share);
}

}  // namespace everest::detail
