#include "search.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "gp_fit.hpp"
#include "outliers.hpp"
#include "regression.hpp"
#include "segments.hpp"
#include "profile.hpp"
#include "statistics.hpp"
#include "validation.hpp"

namespace everest::detail {
namespace {

constexpr Index kGridSize = 37;
constexpr int kMostClippingPasses = 10;

// The paper's values of lambda suit fluxes in e-/s. For data in other units they move by decades.
double lambda_unit(const Problem& problem) {
  const double decades = std::log10(problem.noise_variance);
  return decades > -2 && decades < 7 ? 1 : std::pow(10, std::round(decades) - 2);
}

// 100 times the scatter that unregularised first-order PLD leaves, on a 30-day timescale.
Kernel first_kernel(const Problem& problem, const Rows& rows) {
  const Index most = std::min<Index>(100, length(rows) / 10);  // keeps the fit overdetermined
  Matrix x = problem.fractions(rows);
  x.conservativeResize(x.rows(), std::min(most, x.cols()));
  x.rowwise() -= x.colwise().mean().eval();
  Vector y = take(problem.flux, rows);
  y.array() -= y.mean();
  Matrix normal = Matrix::Zero(x.cols(), x.cols()), weights = inner(x, y);
  add_gram(normal, 1, x);
  // The fractions sum to one, so without a ridge the equations are singular.
  normal.diagonal().array() += 1e-13 * normal.trace();
  if (cholesky(normal)) {
    solve_cholesky(normal, weights);
    y -= product(x, weights);
  }
  const double sigma = std::sqrt(problem.noise_variance);
  return {sigma, 100 * std::max(deviation(y), sigma), 30};
}

class Search {
 public:
  Search(const Problem& problem, const Options& options, Workers& workers)
      : problem_(problem), options_(options), workers_(workers), flags_(problem.flags) {
    // Transits that are to be fitted are masked until the final solve.
    for (Index i = 0; i < problem.size(); ++i) {
      flags_[i] &= ~kOutlier;
      if (problem.faint[i] || !problem.transit_shapes.row(i).isZero(0)) flags_[i] |= kOutlier;
    }
    candidates_ = unflagged(flags_);
    require(length(candidates_) >= kFewestCadences,
            "too few cadences are left outside the transits and above zero flux: " +
                std::to_string(candidates_.size()));
    Hyperparameters& hyper = result_.hyperparameters;
    hyper.pld_order = options.pld_order;
    hyper.blend_joins = problem.bin > 1;
    hyper.breakpoints = merge_sparse_segments(
        options.breakpoints.empty() ? find_breakpoints(problem, candidates_)
                                    : complete_breakpoints(options.breakpoints, problem.size()),
        candidates_);
    segments_ = lay_out(hyper.breakpoints, candidates_, hyper.blend_joins);
    for (const Segment& segment : segments_) pieces_.push_back({segment.select(candidates_), {}});
    priors_.resize(segments_.size());
    factors_.resize(segments_.size());

    grid_ = Vector::Zero(kGridSize);
    for (Index i = 1; i < kGridSize; ++i)
      grid_[i] = lambda_unit(problem) * std::pow(10, (i - 1) / 2.0);
    result_.lambda_grid.assign(grid_.begin(), grid_.end());
    result_.validation.resize(segments_.size() * options.pld_order * kGridSize * kFolds);
    result_.cdpp_validation.resize(segments_.size());
  }

  Result run(double share) {
    Hyperparameters& hyper = result_.hyperparameters;
    const int orders = options_.pld_order;
    const double step = share / length(segments_) / (orders + (options_.method == Method::kPowell));
    set_mask(gross_outliers(take(problem_.flux, candidates_), sigma()));
    hyper.kernel = first_kernel(problem_, unflagged(flags_));
    for (Priors& priors : priors_) priors.set(0, 1e5 * lambda_unit(problem_));

    for (int order = 0; order < orders; ++order) {
      each_segment([&](Index s) { factorise(s, std::max(order, 1)); });
      const Vector flux = clip_outliers();
      if (order > 0) {
        const Rows rows = unflagged(flags_);
        result_.cdpp_by_order.push_back(proxy_cdpp(take(flux, rows), problem_.bin));
        hyper.kernel =
            fit_kernel(take(problem_.time, rows), take(flux, rows), take(problem_.variance, rows),
                       problem_.bin, options_.seed + order, workers_);
      }
      each_segment([&](Index s) {
        cross_validate(s, order);
        workers_.advance(step);
      });
    }
    if (options_.method == Method::kPowell) {
      each_segment([&](Index s) {
        refine_priors(folds(s), problem_.regressors(pieces_[s].rows, orders), orders, options_.seed,
                      workers_, priors_[s], result_.cdpp_validation[s]);
        workers_.advance(step);
      });
    }

    for (const Priors& priors : priors_)
      hyper.lambda.insert(hyper.lambda.end(), priors.own.begin(), priors.own.begin() + orders);
    for (Index i = 0; i < problem_.size(); ++i)
      if (!problem_.transit_shapes.row(i).isZero(0)) flags_[i] &= ~kOutlier;
    result_.flags = flags_;
    return result_;
  }

 private:
  double sigma() const { return std::sqrt(problem_.noise_variance); }
  void each_segment(const Workers::Task& task) { workers_.for_each(length(segments_), task); }
  Folds folds(Index s) const {
    return {problem_, pieces_[s].rows, flags_, result_.hyperparameters.kernel};
  }

  // Sets the candidates' flags, unless that would leave too little to fit.
  void set_mask(const Flags& mask) {
    if (length(unflagged(mask)) < std::max(kFewestCadences, length(mask) / 3)) return;
    for (Index i = 0; i < length(mask); ++i) flags_[candidates_[i]] = mask[i];
  }

  Flags mask() const {
    Flags mask;
    for (const Index row : candidates_) mask.push_back(flags_[row]);
    return mask;
  }

  void factorise(Index s, int orders) {
    const Regressors regressors = problem_.regressors(pieces_[s].rows, orders);
    Factor factor(regressors, priors_[s]);
    factors_[s] = factor.columns(search_rank(factor, 1, regressors, problem_.noise_variance, workers_));
  }

  // The de-trended flux (n) at the candidates, for the present priors, kernel and mask.
  Vector detrended() {
  const InStage stage(kSolve);
    each_segment([&](Index s) {
      const Rows& rows = pieces_[s].rows;
      const Rows cadences = segments_[s].select(unflagged(flags_));
      if (cadences == fitted_[s]) return;
      const Regression regression(factors_[s], unmasked_positions(rows, flags_),
                                  problem_.noise(cadences, result_.hyperparameters.kernel));
      const Vector y = take(problem_.flux, rows).array() - median(take(problem_.flux, cadences));
      pieces_[s].values = regression.model(y);
      fitted_[s] = cadences;
    });
    return problem_.flux - stitch(segments_, pieces_, flags_, result_.hyperparameters.blend_joins);
  }

  // Clips until the mask repeats. Returns the de-trended flux for that mask, at the star's level.
  Vector clip_outliers() {
    fitted_.assign(segments_.size(), {-1});
    const Vector time = take(problem_.time, candidates_);
    std::vector<Flags> seen{mask()};
    Vector flux = detrended();
    for (int pass = 0; pass < kMostClippingPasses; ++pass) {
      set_mask(clip(time, take(flux, candidates_), seen.back(), sigma(), problem_.bin));
      flux = detrended();
      if (std::find(seen.begin(), seen.end(), mask()) != seen.end()) break;
      seen.push_back(mask());
    }
    return flux.array() + (problem_.level - median(take(flux, candidates_)));
  }

  void cross_validate(Index s, int order) {
    // The first order's starting lambda served the clipping alone.
    const View fixed = factors_[s].leftCols(order ? factors_[s].cols() : 0);
    const Regressors regressors = problem_.regressors(pieces_[s].rows, order + 1);
    const Matrix scatter = sweep(folds(s), fixed, regressors, order, grid_, workers_);
    const Index chosen = choose_lambda(scatter);
    priors_[s].set(order, grid_[chosen]);
    result_.cdpp_validation[s] = scatter.row(chosen).mean();
    double* const curves = &result_.validation[(s * options_.pld_order + order) * scatter.size()];
    Eigen::Map<Matrix>(curves, kFolds, kGridSize) = scatter.transpose();
  }

  const Problem& problem_;
  const Options& options_;
  Workers& workers_;
  Flags flags_;
  Rows candidates_;  // the rows that clipping may keep or mask
  Vector grid_;
  Result result_;

  // One of each per segment.
  std::vector<Segment> segments_;
  std::vector<Priors> priors_;
  std::vector<Matrix> factors_;  // of the covariance under those priors
  std::vector<Piece> pieces_;    // the model at the segment's candidates
  std::vector<Rows> fitted_;     // the rows that this model was fitted to
};

}  // namespace

Result search(const Problem& problem, const Options& options, Workers& workers, double share) {
  return Search(problem, options, workers).run(share);
}

}  // namespace everest::detail
