#include "tuning/grid.hpp"

#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>

#include "masking/masking.hpp"
#include "masking/outliers.hpp"
#include "model/regression.hpp"
#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"
#include "tuning/gp_fit.hpp"
#include "tuning/validation.hpp"

namespace everest::detail {
namespace {

constexpr Index kGridSize = 37;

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
  return {problem.sigma(), 100 * std::max(deviation(y), problem.sigma()), 30};
}

class GridSearch {
 public:
  GridSearch(const Problem& problem, const Options& options, Workers& workers)
      : problem_(problem),
        options_(options),
        workers_(workers),
        masking_(problem, options),
        count_(length(masking_.segments)),
        grid_(Vector::Zero(kGridSize)),
        curves_(count_ * options.pld_order * kGridSize * kFolds),
        scatter_(count_),
        priors_(count_),
        factors_(count_),
        pieces_(count_),
        doubts_(count_),
        held_(count_),
        begun_(count_) {
    for (Index i = 1; i < kGridSize; ++i)
      grid_[i] = lambda_unit(problem) * std::pow(10, (i - 1) / 2.0);
  }

  Result run(double share) {
    const int orders = options_.pld_order;
    const double step = share / count_ / (orders + (options_.method == Method::kPowell));
    kernel_ = first_kernel(problem_, unflagged(masking_.flags));
    for (Priors& priors : priors_) priors.set(0, 1e5 * lambda_unit(problem_));

    std::vector<double> cdpp_by_order;
    for (int order = 0; order < orders; ++order) {
      // The first order's cross-validation leaves its factor ready.
      if (order != 1) workers_.for_each(count_, [&](Index s) { factorise(s, order); });
      // Clipping and the GP leave threads idle, which meanwhile begin what the sweep will need.
      workers_.for_each(1 + (count_ <= kMostSegmentsHeld ? count_ : 0), [&](Index task) {
        if (task > 0) return begin_factor(task - 1, order);
        const Vector flux = clip_outliers();
        if (order == 0) return;
        const Rows rows = unflagged(masking_.flags);
        cdpp_by_order.push_back(proxy_cdpp(take(flux, rows), problem_.bin));
        kernel_ = fit_kernel(take(problem_.time, rows), take(flux, rows),
                             take(problem_.variance, rows), problem_.bin, workers_);
      });
      workers_.for_each(count_, [&](Index s) {
        cross_validate(s, order);
        workers_.advance(step);
      });
    }
    if (options_.method == Method::kPowell) {
      workers_.for_each(count_, [&](Index s) {
        refine_priors(folds(s), *regressors(s), orders, workers_, priors_[s], scatter_[s]);
        workers_.advance(step);
      });
    }

    Result result = masking_.result();
    Hyperparameters& hyper = result.hyperparameters;
    hyper.kernel = kernel_;
    for (const Priors& priors : priors_)
      hyper.lambda.insert(hyper.lambda.end(), priors.own.begin(), priors.own.begin() + orders);
    result.cdpp_by_order = cdpp_by_order;
    result.cdpp_validation = scatter_;
    result.lambda_grid.assign(grid_.begin(), grid_.end());
    result.validation = curves_;
    return result;
  }

 private:
  Folds folds(Index s) const { return {problem_, masking_.rows[s], masking_.flags, kernel_}; }

  std::shared_ptr<const Regressors> regressors(Index s) {
    if (held_[s]) return held_[s];
    auto made = std::make_shared<const Regressors>(problem_.regressors(masking_.rows[s]));
    if (count_ <= kMostSegmentsHeld) held_[s] = made;
    return made;
  }

  void factorise(Index s, int order) {
    const auto vectors = regressors(s);
    if (order == 0) {  // the first sweep goes on with this factor
      Factor unit(*vectors, Priors::unit(0));
      factors_[s] = scaled(unit, priors_[s].own[0], *vectors);
      if (count_ <= kMostSegmentsHeld) begun_[s] = std::move(unit);
      return;
    }
    Factor factor = search_factor(*vectors, priors_[s], problem_.noise_variance);
    factors_[s] =
        factor.columns(search_rank(factor, 1, *vectors, problem_.noise_variance, workers_));
  }

  Matrix scaled(Factor& unit, double lambda, const Regressors& vectors) {
    const Index rank = search_rank(unit, lambda, vectors, problem_.noise_variance, workers_);
    return std::sqrt(lambda) * unit.columns(rank);
  }

  // The model (n) at the candidates, for the present priors, kernel and
  // mask. `fitted` holds the rows that each segment's model was last fitted to.
  Vector fit_model(std::vector<Rows>& fitted) {
    const InStage stage(kSolve);
    const Rows good = unflagged(masking_.flags);
    workers_.for_each(count_, [&](Index s) {
      const Rows& rows = masking_.rows[s];
      const Rows cadences = masking_.segments[s].select(good);
      if (cadences == fitted[s]) return;
      const Regression regression(factors_[s], unmasked_positions(rows, masking_.flags),
                                  problem_.noise(cadences, kernel_), workers_);
      const Vector y = take(problem_.data, rows).array() - median(take(problem_.data, cadences));
      pieces_[s] = {rows, regression.model(y)};
      doubts_[s] = {rows, regression.doubt()};
      fitted[s] = cadences;
    });
    return stitch(masking_.segments, pieces_, masking_.flags, masking_.blend);
  }

  // Clips until the mask repeats. Returns the de-trended flux for that mask, at the star's level.
  Vector clip_outliers() {
    const Rows& rows = masking_.candidates;
    const Vector time = take(problem_.time, rows), data = take(problem_.data, rows);
    std::vector<Rows> fitted(count_, Rows{-1});
    std::vector<Flags> seen{masking_.mask()};
    Vector model = fit_model(fitted);
    for (int pass = 0; pass < kMostClippingPasses; ++pass) {
      const Vector at = take(model, rows), variance = take(owned(masking_.segments, doubts_), rows);
      const Vector doubt = extrapolation_error(at, variance, seen.back());
      masking_.set_mask(clip(time, data - at, seen.back(), problem_.sigma(), problem_.bin, doubt));
      model = fit_model(fitted);
      if (std::find(seen.begin(), seen.end(), masking_.mask()) != seen.end()) break;
      seen.push_back(masking_.mask());
    }
    const Vector flux = problem_.data - model;
    return flux.array() + (problem_.level - median(take(flux, rows)));
  }

  void begin_factor(Index s, int order) {
    constexpr Index kUsualLeast = 160;  // columns; few sweeps of a higher order end sooner
    if (order > 0) begun_[s].emplace(*regressors(s), Priors::unit(order));
    begun_[s]->grow(*regressors(s), kInfinity, workers_, order ? kUsualLeast : kUsualLeast / 2);
  }

  void cross_validate(Index s, int order) {
    // The first order's starting lambda served the clipping alone.
    const View fixed = factors_[s].leftCols(order ? factors_[s].cols() : 0);
    const auto vectors = regressors(s);
    Factor factor = begun_[s] ? std::move(*begun_[s]) : Factor(*vectors, Priors::unit(order));
    const Matrix scatter = sweep(folds(s), fixed, *vectors, factor, grid_, workers_);
    const Index chosen = choose_lambda(scatter);
    priors_[s].set(order, grid_[chosen]);
    // This is the whole covariance so far, and the next order needs no second factorisation.
    if (order == 0 && options_.pld_order > 1) factors_[s] = scaled(factor, grid_[chosen], *vectors);
    scatter_[s] = scatter.row(chosen).mean();
    double* const curves = &curves_[(s * options_.pld_order + order) * scatter.size()];
    Eigen::Map<Matrix>(curves, kFolds, kGridSize) = scatter.transpose();
  }

  const Problem& problem_;
  const Options& options_;
  Workers& workers_;
  Masking masking_;
  const Index count_;  // of segments
  Vector grid_;
  Kernel kernel_;
  std::vector<double> curves_;

  // One of each per segment.
  std::vector<double> scatter_;  // in validation, at the chosen priors
  std::vector<Priors> priors_;
  std::vector<Matrix> factors_;                          // of the covariance under those priors
  std::vector<Piece> pieces_;                            // the model at the segment's candidates
  std::vector<Piece> doubts_;                            // its variance where it is extrapolated
  std::vector<std::shared_ptr<const Regressors>> held_;  // null unless the segments are few
  std::vector<std::optional<Factor>> begun_;             // the next sweep's factor; likewise
};

}  // namespace

Result grid_search(const Problem& problem, const Options& options, Workers& workers, double share) {
  return GridSearch(problem, options, workers).run(share);
}

}  // namespace everest::detail
