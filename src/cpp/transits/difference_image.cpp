// The image is measured in each pixel's fraction of the aperture's light. A lone star's own changes
// then cancel, whatever their shape and wherever the roll has put it.
#include "transits/difference_image.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"
#include "stamp/psf.hpp"
#include "transits/series_fit.hpp"
#include "transits/source_fit.hpp"

namespace everest::detail {
namespace {

Matrix differences(const Matrix& values) {
  return values.bottomRows(values.rows() - 1) - values.topRows(values.rows() - 1);
}

// The fit has clipped the cosmic rays in the aperture, but not those around it.
void remove_cosmic_rays(MutableView light) {
  constexpr double kHit = 5;  // times the scatter from one row to the next
  for (auto pixel : light.colwise()) {
    const double limit = kHit * robust_rms(differences(pixel));
    for (Index i = 1; i + 1 < pixel.size(); ++i)
      if (pixel[i] > std::max(pixel[i - 1], pixel[i + 1]) + limit)
        pixel[i] = (pixel[i - 1] + pixel[i + 1]) / 2;
  }
}

// (p) The variance of what no other pixel can predict, which leaves out the motion and the stars.
Vector white_variance(const Matrix& light) {
  const Matrix steps = differences(light);
  const Index n = steps.rows(), p = steps.cols();
  Vector variance(p);
  for (Index j = 0; j < p; ++j) variance[j] = std::pow(robust_rms(steps.col(j)), 2) / 2;
  Matrix lower = Matrix::Zero(p, p), inverse = Matrix::Identity(p, p);
  add_gram(lower, 0.5 / std::max<Index>(n - p, 1), steps);
  lower.diagonal() = lower.diagonal().array() * (1 + 1e-9) + 1e-30;
  const Eigen::ArrayXd alone = variance;
  if (n > 2 * p && cholesky(lower)) {
    solve_lower(lower, inverse);
    variance = alone.min(inverse.colwise().squaredNorm().transpose().array().inverse());
  }
  return (alone > 0).select(variance, 1);  // a pixel that never changes is dead
}

// The fractions' changes are split in two, each with a noise model of its own: what goes with the
// centroid along the motion, and the rest, which is as quiet as the centroid across it.
struct Fractions {
  Fractions(const Matrix& light, const StampPixels& pixels) {
    const Index own = pixels.in_aperture;
    rest = light.array().colwise() / light.leftCols(own).rowwise().sum().array();
    rest.rowwise() -= Vector::Map(pixels.usual.data(), light.cols()).transpose();
    Matrix places = Matrix::Zero(light.cols(), 2);
    for (Index q = 0; q < length(pixels.pixel); ++q)
      if (pixels.pixel[q] < pixels.in_aperture)
        places.row(pixels.pixel[q]) << pixels.rows[q] - pixels.place[0],
            pixels.columns[q] - pixels.place[1];
    const Matrix steps = differences(product(rest, places)), spread = inner(steps, steps);
    const double angle = std::atan2(2 * spread(0, 1), spread(0, 0) - spread(1, 1)) / 2;
    Matrix axes(2, 2);
    axes << std::cos(angle), -std::sin(angle), std::sin(angle), std::cos(angle);
    centroids = product(rest, product(places, axes));
    const Matrix moves = product(steps, axes);
    shifts = inner(differences(rest), moves).array().rowwise() /
             (moves.colwise().squaredNorm().array() + 1e-100);
    add_outer(rest, -1, centroids.col(0), shifts.col(0));
  }

  Matrix centroids;  // (rows, 2) along the motion and across it
  Matrix shifts;     // (p, 2) the fractions' change with each
  Matrix rest;       // (rows, p) without that with the first
};

}  // namespace

Changes changes_in_transit(const Star& star, const double* series, std::size_t columns,
                           const std::vector<Dimming>& signals, int threads) {
  require(threads >= 1, "threads must be at least 1");
  const SignalDesign design(star, signals);
  const Matrix values = design.binned(series, columns);
  const Index m = length(signals);
  std::vector<std::array<Controls, 3>> controls;
  for (Index t = 0; t < m; ++t) controls.push_back(design.controls(t));
  Matrix change = Matrix::Zero(columns, m), error = Matrix::Constant(columns, m, kInfinity);
  Workers workers(threads);
  workers.for_each(columns, [&](Index j) {
    const Matrix own = values.col(j).array() - median(values.col(j));
    const auto fit = SeriesFit::make(design, own, workers);
    if (!fit) return;
    change.row(j) = inner(own, fit->weights);
    const Matrix solved = fit->solved_rest(design, own);
    for (Index t = 0; t < m; ++t) {
      double excess = 1;
      for (const Controls& set : controls[t])
        excess = std::max(excess, clipped_rms(fit->scores(set, solved)));
      error(j, t) = excess * fit->errors[t];
    }
  });
  return {{change.data(), change.data() + change.size()},
          {error.data(), error.data() + error.size()}};
}

std::vector<std::optional<SourceFit>> locate_sources(const Star& star, const StampPixels& pixels,
                                                     const std::vector<Dimming>& signals,
                                                     int threads) {
  const std::size_t p = pixels.usual.size(), q = pixels.pixel.size();
  require(threads >= 1 && pixels.in_aperture >= 1 && pixels.in_aperture <= p &&
              pixels.target.size() == p && pixels.target_err.size() == p && q >= p &&
              pixels.rows.size() == q && pixels.columns.size() == q &&
              *std::max_element(pixels.pixel.begin(), pixels.pixel.end()) < p,
          "the stamp's arrays do not agree");
  require(pixels.shape.empty() || length(pixels.shape) == kShapeTerms,
          "the PSF's shape is damaged");
  std::vector<std::optional<SourceFit>> found(signals.size());
  const SignalDesign design(star, signals);
  if (design.bins.size() < kFewestCadences) return found;
  Matrix light = design.binned(pixels.light, p);
  light /= median(light.leftCols(pixels.in_aperture).rowwise().sum());
  remove_cosmic_rays(light.rightCols(p - pixels.in_aperture));
  const Vector white = white_variance(light);
  const Fractions fractions(light, pixels);

  Workers workers(threads);
  // In one row of pixels nothing moves across it, and in one pixel nothing moves at all.
  const bool wide =
      deviation(fractions.centroids.col(1)) > 1e-6 * deviation(fractions.centroids.col(0));
  Vector series[] = {fractions.centroids.col(0), fractions.centroids.col(wide)};
  if (pixels.in_aperture == 1) series[0] = series[1] = fractions.rest.rowwise().mean();
  std::optional<SeriesFit> fits[2];
  workers.for_each(2, [&](Index axis) {
    if (auto fit = SeriesFit::make(design, series[axis], workers))
      fits[axis].emplace(std::move(*fit));
  });
  if (!fits[0] || !fits[1]) return found;
  const SeriesFit &along = *fits[0], &across = *fits[1];
  const Matrix moved = fractions.centroids.col(0), shift = fractions.shifts.col(0);
  const Matrix solved_along = along.solved_rest(design, moved),
               solved_across = across.solved_rest(design, fractions.rest);
  Matrix changes = inner(fractions.rest, across.weights);  // (p, signals)
  add_times(changes, 1, shift, inner(moved, along.weights));

  workers.for_each(length(signals), [&](Index t) {
    if (!(along.errors[t] < kInfinity && across.errors[t] < kInfinity)) return;
    // The fractions gain (usual - image) depth / (1 - depth), for an image that sums to 1.
    const double depth = std::clamp(signals[t].depth, 0.0, 0.9),
                 left = signals[t].wave ? 1 : 1 - depth;
    const auto images = [&](const Controls& set) {
      Matrix all = left * across.errors[t] * across.scores(set, solved_across);
      all += left * along.errors[t] * along.scores(set, solved_along) * shift.transpose();
      return all;
    };
    const auto [near, own, trains] = design.controls(t);
    found[t] =
        fit_source({depth * Vector::Map(pixels.usual.data(), p) - left * changes.col(t),
                    depth,
                    signals[t].depth_err,
                    across.weights.col(t).squaredNorm() * white,
                    {images(design.throughout(t)), images(near), images(own), images(trains)},
                    fractions.shifts},
                   pixels);
  });
  return found;
}

}  // namespace everest::detail
