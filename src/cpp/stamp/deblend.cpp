#include "stamp/deblend.hpp"

#include <algorithm>
#include <cmath>

#include "stamp/psf.hpp"

namespace everest::detail {
namespace {

// The fall in chi-square that a star must bring. Noise gives it once in 300 tries.
constexpr double kNewStar = 14;
constexpr double kClosestStars = 0.9;  // pixels; closer ones pass for one of another shape
constexpr Index kMostStars = 25;
constexpr Index kFirstFlux =
    kShapeTerms + 1;  // the parameters: shape, background, fluxes and places

struct Scene {
  std::vector<StampStar> stars, expected;  // as fitted, and as expected
  Vector shape = usual_shape();
  double background = 0;
  double stiffness = 1;  // of the shape's prior
  double cost = 0;       // chi-square, with the priors

  Index size() const { return length(stars); }
  double score() const { return cost + kNewStar * size(); }
  void add(const StampStar& star) { stars.push_back(star), expected.push_back(star); }
  double apart(Index s, double row, double column) const {
    return std::hypot(stars[s].row - row, stars[s].column - column);
  }
};

// In sigma, the pixels' first and then the priors'.
struct Misfit {
  Vector residuals;
  Matrix slopes;  // (residuals, parameters) of the model
  double cost;
};

class Deblender {
 public:
  explicit Deblender(const StampImage& image);

  StarImages render(const Scene& scene) const;
  Misfit misfit(const Scene& scene) const;
  Scene settled(Scene scene) const;
  Scene completed(Scene scene) const;
  Scene pruned(Scene scene) const;
  double flux_error(const Scene& scene) const;

 private:
  const StampImage& image_;
  Matrix pixels_, grid_;  // (p, 2), and (g, 2) where a new star may be
  Vector weights_;        // (p) 1 / error
  Index fitted_;
};

// The Cholesky factor of slopes^T slopes, with its diagonal raised by the share `damping`.
Matrix damped_factor(View slopes, double damping) {
  Matrix normal = Matrix::Zero(slopes.cols(), slopes.cols());
  add_gram(normal, 1, slopes);
  normal.diagonal().array() = normal.diagonal().array() * (1 + damping) + 1e-200;
  require(cholesky(normal), "the stamp cannot be modelled: its pixels are out of range");
  return normal;
}

Deblender::Deblender(const StampImage& image) : image_(image), pixels_(length(image.light), 2) {
  const Index p = pixels_.rows();
  pixels_ << Vector::Map(image.rows.data(), p), Vector::Map(image.columns.data(), p);
  weights_ = Vector::Map(image.error.data(), p).cwiseInverse();
  fitted_ = (weights_.array() > 0).count();
  constexpr double kStep = 0.75, kBeyond = 1.5;  // pixels; a star further off shows no shape
  const Eigen::Array2d low = pixels_.colwise().minCoeff().array() - kBeyond;
  const Eigen::Array2d span = pixels_.colwise().maxCoeff().transpose().array() + kBeyond - low;
  const Index rows = 1 + std::lround(span[0] / kStep), columns = 1 + std::lround(span[1] / kStep);
  grid_.resize(rows * columns, 2);
  for (Index g = 0; g < grid_.rows(); ++g)
    grid_(g, 0) = low[0] + kStep * (g / columns), grid_(g, 1) = low[1] + kStep * (g % columns);
}

StarImages Deblender::render(const Scene& scene) const {
  Matrix places(scene.size(), 2);
  Vector fluxes(scene.size());
  for (Index s = 0; s < scene.size(); ++s)
    places(s, 0) = scene.stars[s].row, places(s, 1) = scene.stars[s].column,
              fluxes[s] = scene.stars[s].flux;
  return render_stars(scene.shape, pixels_, places, fluxes);
}

Misfit Deblender::misfit(const Scene& scene) const {
  constexpr double kListed = 0.3;  // a catalogue's ratio is for another passband and time
  const Index p = pixels_.rows(), k = scene.size(), terms = kFirstFlux + 3 * k;
  const StarImages images = render(scene);
  Misfit out{Vector::Zero(p + terms), Matrix::Zero(p + terms, terms), 0};
  out.slopes.topRows(p) << images.by_shape, Vector::Ones(p), images.shares, images.by_place;
  auto left = out.residuals.head(p).array();
  left = Vector::Map(image_.light.data(), p).array() - scene.background;
  for (Index s = 0; s < k; ++s) left -= scene.stars[s].flux * images.shares.col(s).array();
  left *= weights_.array();
  // Student's t, so that a hot pixel does not bend the shape.
  constexpr double kFreedom = 20;
  const double pixels_cost = kFreedom * (1 + left.square() / kFreedom).log().sum();
  const Eigen::ArrayXd trust = (1 + left.square() / kFreedom).rsqrt();
  left *= trust;
  out.slopes.topRows(p).array().colwise() *= trust * weights_.array();

  const auto prior = [&](Index term, double off, double error) {
    out.residuals[p + term] = off / error, out.slopes(p + term, term) = 1 / error;
  };
  const Vector off = usual_shape() - scene.shape, scatter = shape_scatter() / scene.stiffness;
  for (Index j = 0; j < kShapeTerms; ++j) prior(j, off[j], scatter[j]);
  prior(kShapeTerms, image_.floor - scene.background, image_.floor_error);
  const double first = std::max(scene.stars[0].flux, image_.floor_error);
  for (Index s = 0; s < k; ++s) {
    const StampStar &star = scene.stars[s], &place = scene.expected[s];
    prior(kFirstFlux + k + 2 * s, place.row - star.row, place.position_prior);
    prior(kFirstFlux + k + 2 * s + 1, place.column - star.column, place.position_prior);
    if (!(place.ratio > 0)) continue;
    const double flux = std::max(star.flux, 0.01 * place.ratio * first);
    prior(kFirstFlux + s, flux * std::log(place.ratio * first / flux), kListed * flux);
    out.slopes(p + kFirstFlux + s, kFirstFlux) = -1 / (kListed * first);
  }
  out.cost = pixels_cost + out.residuals.tail(terms).squaredNorm();
  return out;
}

// The nearest best fit, by Levenberg and Marquardt's steps.
Scene Deblender::settled(Scene scene) const {
  constexpr int kMostSteps = 15;
  constexpr double kSettled = 0.4;  // the fall in chi-square that ends them
  const Index k = scene.size();
  Misfit now = misfit(scene);
  double damping = 1e-3;
  for (int turn = 0; turn < kMostSteps; ++turn) {
    Vector step = inner(now.slopes, now.residuals);
    for (Index s = 0; s < k; ++s)  // a flux that would turn negative stays at zero
      if (scene.stars[s].flux <= 0 && step[kFirstFlux + s] <= 0)
        now.slopes.col(kFirstFlux + s).setZero(), step[kFirstFlux + s] = 0;
    solve_cholesky(damped_factor(now.slopes, damping), step);
    Scene trial = scene;
    trial.shape += step.head(kShapeTerms).cwiseMax(-0.7).cwiseMin(0.7);
    trial.background += step[kShapeTerms];
    for (Index s = 0; s < k; ++s) {
      StampStar& star = trial.stars[s];
      star.flux = std::max(star.flux + step[kFirstFlux + s], 0.0);
      star.row += std::clamp(step[kFirstFlux + k + 2 * s], -0.5, 0.5);
      star.column += std::clamp(step[kFirstFlux + k + 2 * s + 1], -0.5, 0.5);
    }
    Misfit after = misfit(trial);
    const double gain = now.cost - after.cost;
    damping = gain > 0 ? std::max(damping / 5, 1e-7) : std::max(10 * damping, 0.03);
    if (!(gain > 0)) continue;
    scene = std::move(trial), now = std::move(after);
    if (gain < kSettled) break;
  }
  scene.cost = now.cost;
  return scene;
}

// With every further star that is significant.
Scene Deblender::completed(Scene scene) const {
  constexpr int kMostMisses = 2;
  constexpr double kSeen = 0.04;  // of a star's light, on the image
  const Index p = pixels_.rows();
  scene = settled(std::move(scene));
  Matrix templates = render_stars(scene.shape, pixels_, grid_).shares;
  Eigen::Array<bool, -1, 1> open = templates.colwise().sum().array() > kSeen;
  templates.array().colwise() *= weights_.array();
  for (int misses = 0; misses < kMostMisses && scene.size() < std::min(kMostStars, fitted_ / 4);) {
    // What a star at each place would gain, beyond all that the present parameters can do.
    const Misfit now = misfit(scene);
    const Matrix lower = damped_factor(now.slopes, 1e-7);
    Matrix mimicked = inner(now.slopes.topRows(p), templates);
    Vector pull = inner(now.slopes, now.residuals);
    solve_lower(lower, mimicked), solve_lower(lower, pull);
    const Vector seen = inner(templates, now.residuals.head(p)) - inner(mimicked, pull);
    double most = kNewStar / 4;
    StampStar best;
    for (Index g = 0; g < grid_.rows(); ++g) {
      const double power = templates.col(g).squaredNorm();
      const double own = std::max(power - mimicked.col(g).squaredNorm(), 1e-4 * power);
      if (!open[g] || !(seen[g] > 0 && seen[g] * seen[g] > most * own)) continue;
      bool free = true;
      for (Index s = 0; s < scene.size(); ++s)
        free &= scene.apart(s, grid_(g, 0), grid_(g, 1)) > kClosestStars;
      if (!free) continue;
      // It starts faint, since the others have yet to make room for it.
      most = seen[g] * seen[g] / own, best = {grid_(g, 0), grid_(g, 1), std::sqrt(most / power)};
    }
    if (best.flux == 0) break;
    open = open && (grid_.col(0).array() - best.row).square() +
                           (grid_.col(1).array() - best.column).square() >
                       kClosestStars * kClosestStars;
    Scene trial = scene;
    trial.add(best);
    trial = settled(std::move(trial));
    if (trial.score() < scene.score())
      scene = std::move(trial);
    else
      ++misses;
  }
  return scene;
}

// Without those stars around the first that only stood in for a wrong shape.
Scene Deblender::pruned(Scene scene) const {
  constexpr double kAround = 2.6;  // pixels; the halo ends there
  for (Index s = scene.size() - 1; s > 0; --s) {
    if (scene.expected[s].ratio > 0 ||
        scene.apart(s, scene.stars[0].row, scene.stars[0].column) > kAround)
      continue;
    Scene trial = scene;
    trial.stars.erase(trial.stars.begin() + s), trial.expected.erase(trial.expected.begin() + s);
    trial = settled(std::move(trial));
    if (trial.score() < scene.score()) scene = std::move(trial);
  }
  return scene;
}

// It grows with what the model leaves unexplained.
double Deblender::flux_error(const Scene& scene) const {
  const Misfit now = misfit(scene);
  Vector unit = Vector::Unit(now.slopes.cols(), kFirstFlux);
  solve_lower(damped_factor(now.slopes, 1e-7), unit);
  const double freedom = std::max<Index>(fitted_ - 3 * scene.size() - 1, 1);
  return unit.norm() * std::sqrt(std::max(now.cost / freedom, 1.0));
}

}  // namespace

StampModel deblend(const StampImage& image, const std::vector<StampStar>& stars) {
  const Index p = length(image.light);
  require(p > 0 && !stars.empty() && length(image.rows) == p && length(image.columns) == p &&
              length(image.error) == p && image.floor_error > 0,
          "the stamp has no pixels or no star, or its arrays differ in length");
  const Deblender fit(image);
  Scene start;
  start.background = image.floor;
  for (const StampStar& star : stars) start.add(star);

  // A free shape can swallow a close star, and a fixed one takes its own lumps for stars. Both
  // ways are tried, and judged alike in the end.
  Scene best = fit.pruned(fit.completed(start));
  constexpr double kStiff = 4;
  start.stiffness = kStiff;
  Scene other = fit.completed(start);
  other.stiffness = 1;
  other = fit.pruned(fit.completed(other));
  if (other.score() < best.score()) best = std::move(other);

  const StarImages images = fit.render(best);
  Matrix slopes = Matrix::Zero(p, 3);
  for (Index s = 0; s < best.size(); ++s)
    slopes.leftCols(2) += images.by_place.middleCols(2 * s, 2);
  slopes.col(2) = images.by_shape.col(0);
  const auto flat = [](const Matrix& a) { return std::vector(a.data(), a.data() + a.size()); };
  return {best.stars,          best.background, fit.flux_error(best),
          flat(images.shares), flat(slopes),    flat(best.shape)};
}

}  // namespace everest::detail
