#include "model/problem.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/profile.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

using RowMajor = Eigen::Map<const Eigen::Matrix<double, -1, -1, Eigen::RowMajor>>;

// Within this range, no square or cube that the fit takes can overflow or vanish.
constexpr double kLargest = 1e30, kSmallest = 1e-30;

RowMajor view(const double* data, std::size_t rows, std::size_t columns) {
  return {data, static_cast<Index>(rows), static_cast<Index>(columns)};
}

template <class Array>
bool in_range(const Array& values, double largest = kLargest) {
  return (values.array().abs() <= largest).all();
}

Rows order_by_sum(const RowMajor& a, const Rows& rows) {
  Eigen::RowVectorXd sum = Eigen::RowVectorXd::Zero(a.cols());
  for (const Index i : rows) sum += a.row(i);
  Rows order = rows_where(a.cols(), [](Index) { return true; });
  std::stable_sort(order.begin(), order.end(), [&](Index x, Index y) { return sum[x] > sum[y]; });
  return order;
}

Matrix gather(const RowMajor& a, const Rows& rows, const Rows& columns) {
  constexpr Index kTile = 32;  // rows transposed at a time, to stay in cache
  Matrix out(length(rows), length(columns));
  for (Index first = 0; first < out.rows(); first += kTile)
    for (Index j = 0; j < out.cols(); ++j)
      for (Index i = first; i < std::min(first + kTile, out.rows()); ++i)
        out(i, j) = a(rows[i], columns[j]);
  return out;
}

}  // namespace

Priors stored_priors(const Hyperparameters& hyper, Index segment) {
  const auto& neighbor = hyper.neighbor_lambda.empty() ? hyper.lambda : hyper.neighbor_lambda;
  Priors priors;
  std::copy_n(&hyper.lambda[segment * hyper.pld_order], hyper.pld_order, priors.own.begin());
  std::copy_n(&neighbor[segment * hyper.pld_order], hyper.pld_order, priors.neighbor.begin());
  return priors;
}

Rows rows_without(const Flags& flags, int excluded) {
  return rows_where(length(flags), [&](Index i) { return !(flags[i] & excluded); });
}

Rows unmasked_positions(const Rows& rows, const Flags& flags) {
  return rows_where(length(rows), [&](Index i) { return !flags[rows[i]]; });
}

Problem::Problem(const Star& star) : star_(star) {
  const Index n = static_cast<Index>(star.cadences);
  require(n >= kFewestCadences, "too few cadences: " + std::to_string(n) + ", and at least " +
                                    std::to_string(kFewestCadences) + " are needed");
  require(star.pixels > 0, "there are no pixels");
  require(star.time && star.pixel_flux && star.flux_err, "time, pixel_flux or flux_err is null");
  require(star.neighbors || !star.neighbor_pixels, "neighbors is null");
  require(star.transit_shapes || !star.transits, "transit_shapes is null");

  time = Eigen::Map<const Vector>(star.time, n);
  require(in_range(time), "every time must be finite");
  const Vector steps = time.tail(n - 1) - time.head(n - 1);
  require(steps.minCoeff() >= 0, "the times must be in ascending order");
  require(steps.maxCoeff() > 0, "all times are equal");
  const double step = median(take(steps, rows_where(n - 1, [&](Index i) { return steps[i] > 0; })));
  bin = std::lround(std::clamp(kLongCadence / step, 1.0, 1e4));

  const RowMajor others = view(star.neighbors, star.cadences, star.neighbor_pixels);
  require(in_range(others, 1e6), "the neighbours' fractional fluxes must be finite, below 1e6");
  transit_shapes = view(star.transit_shapes, star.cadences, star.transits);
  require(in_range(transit_shapes, 1e6), "the transit shapes must be finite, below 1e6");
  require((star.stellar_basis && star.stellar_groups) || !star.stellar_terms,
          "stellar_basis or stellar_groups is null");
  require(in_range(view(star.stellar_basis, star.cadences, star.stellar_terms), 1e6),
          "the stellar terms must be finite, below 1e6");
  positions = view(star.positions, star.cadences, star.positions ? 2 : 0);
  require(in_range(positions, 1e6), "the positions must be finite, below 1e6");
  events.assign(n, 0);
  stellar_group.assign(star.stellar_groups, star.stellar_groups + star.stellar_terms);
  for (const Index group : stellar_group) require(group < 32, "stellar groups must be below 32");

  const Eigen::Map<const Vector> error(star.flux_err, n);
  const RowMajor pixels = view(star.pixel_flux, star.cadences, star.pixels);
  variance = error.cwiseAbs2();
  flags = star.flags ? Flags(star.flags, star.flags + n) : Flags(n, 0);
  for (Index i = 0; i < n; ++i) {
    if (!in_range(pixels.row(i))) flags[i] |= kMissing;
    if (!(error[i] > kSmallest && error[i] < kLargest) && !(flags[i] & kMissing)) flags[i] |= kBad;
  }
  const Rows usable = rows_without(flags, kBad | kMissing | kTransit);
  require(length(usable) >= kFewestCadences,
          "too few usable cadences: " + std::to_string(usable.size()) + " of " + std::to_string(n) +
              " are unmasked with finite pixels and positive errors, and at least " +
              std::to_string(kFewestCadences) + " are needed");

  // Transits count here, so that masking one leaves the order, and a cached factor, as they were.
  const Rows valid = rows_without(flags, kBad | kMissing);
  pixel_order_ = order_by_sum(pixels, valid);
  neighbor_order_ = order_by_sum(others, valid);
  sum_pixels();
  level = median(take(flux, usable));
  noise_variance = median(take(variance, usable));
  require(level > kSmallest,
          "the summed flux is not positive, so there is no star in the aperture");
  require(noise_variance > 1e-20 * level * level, "the errors are below 1e-10 of the flux");
  find_faint_cadences(usable);
  data = flux;
}

void Problem::adapt(const Hyperparameters& hyper) {
  log_flux = hyper.log_flux;
  data = flux;
  variance = (hyper.noise_scale * Eigen::Map<const Vector>(star_.flux_err, size())).cwiseAbs2();
  if (log_flux) {
    const Vector relative =
        flux.cwiseMax(std::max(2 * sigma(), 1e-3 * level)) / level;  // as `faint`
    data = level * (1 + relative.array().log());
    variance.array() /= relative.array().square();
  }
  if (!hyper.stellar_model.empty())
    data -= level * Eigen::Map<const Vector>(hyper.stellar_model.data(), size());
  if (waves_.size() > 0 && log_flux)
    data -= level * waves_.cwiseMax(-0.95).array().log1p().matrix();
  if (waves_.size() > 0 && !log_flux) data -= level * waves_;
}

void Problem::protect(const Safeguards& safeguards) {
  const std::size_t terms = safeguards.signals.size() / star_.cadences;
  require(safeguards.signals.size() == terms * star_.cadences &&
              safeguards.images.size() == terms * star_.pixels &&
              (safeguards.waves.empty() || safeguards.waves.size() == star_.cadences),
          "the safeguards are of a star with other cadences or pixels");
  trusted_ = safeguards.own_pixels;
  signals_ = Matrix::Map(safeguards.signals.data(), size(), terms);
  images_ = take_rows(Matrix::Map(safeguards.images.data(), star_.pixels, terms), pixel_order_);
  waves_ = Vector::Map(safeguards.waves.data(), length(safeguards.waves));
  require(in_range(signals_, 1e12) && in_range(images_, 1e12) && in_range(waves_, 1e12),
          "the safeguards must be finite, below 1e12");
}

void Problem::project_out_target(Safeguards& safeguards, const Vector& treated) const {
  if (!star_.target_image || own_pixels() < 2) return;
  // A copy, since the rounding of a sum depends on where its terms lie in memory.
  const Vector image = Vector::Map(star_.target_image, length(pixel_order_));
  require(in_range(image, 1e6) && image.sum() > 0,
          "target_image must be finite, with a positive sum");
  // (pixels) The direction in which the target's signal moves the fractions, brightest first.
  const Vector usual = typical_fractions_.transpose() / typical_fractions_.sum();
  const Vector change = take(image, pixel_order_) / image.sum() - usual;
  const Rows rows = rows_where(size(), [&](Index i) { return !faint[i] && !std::isnan(flux[i]); });
  Vector along;  // (rows) how far they have moved
  if (star_.image_moves) {
    // The flux then holds the motion too, so the fractions must tell. That protects both of two
    // stars, which move them in opposite directions. A pixel's variance grows with its light, from
    // a floor that stands for the background.
    const Eigen::ArrayXd precision = 1 / (usual.array().max(0.0) + 1.0 / usual.size());
    const Vector weights =
        precision * (change.array() - (precision * change.array()).sum() / precision.sum());
    Problem others = *this;
    others.protect(safeguards);
    along = product(others.fractions(rows).rowwise() - typical_fractions_, weights) /
            (weights.dot(change) + kEpsilon);
  } else {
    along = 1 - level * (1 + take(treated, rows).array()) / take(flux, rows).array();
  }
  const std::size_t first = safeguards.signals.size();
  safeguards.signals.resize(first + size());
  for (Index k = 0; k < length(rows); ++k) safeguards.signals[first + rows[k]] = along[k];
  const Vector given = in_given_order(change);
  safeguards.images.insert(safeguards.images.end(), given.begin(), given.end());
}

Vector Problem::in_given_order(const Vector& by_brightness) const {
  Vector given(by_brightness.size());
  for (Index j = 0; j < given.size(); ++j) given[pixel_order_[j]] = by_brightness[j];
  return given;
}

Vector Problem::relative(const Vector& values) const {
  constexpr double kWildest =
      1e6;  // a frame beyond this is damaged, and its square must not overflow
  return values.array().isNaN().select(0,
                                       (values.array() / level - 1).max(-kWildest).min(kWildest));
}

void Problem::sum_pixels() {
  const RowMajor pixels = view(star_.pixel_flux, star_.cadences, star_.pixels);
  flux = Vector::Zero(size());
  for (Index i = 0; i < size(); ++i) {
    for (const Index j : pixel_order_) flux[i] += pixels(i, j);
    if (!in_range(pixels.row(i))) flux[i] = kNaN;
  }
}

// Dividing by a sum near zero makes the regressors explode. If that is so at most cadences, their
// size alone would predict the flux and PLD would fit out the star, so they are not used at all.
void Problem::find_faint_cadences(const Rows& usable) {
  const RowMajor pixels = view(star_.pixel_flux, star_.cadences, star_.pixels);
  own_pixels_usable_ = level > 5 * sigma();
  faint.assign(size(), false);
  if (own_pixels_usable_)
    for (Index i = 0; i < size(); ++i) faint[i] = flux[i] < std::max(2 * sigma(), 1e-3 * level);
  const Rows sample = rows_where(std::min<Index>(length(usable), 101), [](Index) { return true; });
  Rows spread;
  for (const Index i : sample) spread.push_back(usable[i * length(usable) / length(sample)]);
  const Matrix typical = gather(pixels, spread, pixel_order_);
  typical_fractions_.resize(typical.cols());
  for (Index j = 0; j < typical.cols(); ++j) typical_fractions_[j] = median(typical.col(j)) / level;
}

Matrix Problem::fractions(const Rows& rows) const {
  if (own_pixels() == 0) return Matrix(length(rows), 0);
  Matrix x = gather(view(star_.pixel_flux, star_.cadences, star_.pixels), rows, pixel_order_);
  x.array().colwise() /= take(flux, rows).array();
  if (signals_.cols() > 0) add_outer(x, -1, take_rows(signals_, rows), images_);
  for (Index i = 0; i < x.rows(); ++i)
    if (faint[rows[i]]) x.row(i) = typical_fractions_;
  return x;
}

Matrix Problem::neighbors(const Rows& rows) const {
  return gather(view(star_.neighbors, star_.cadences, star_.neighbor_pixels), rows,
                neighbor_order_);
}

Regressors Problem::regressors(const Rows& rows) const {
  const InStage stage(kRegressors);
  return {fractions(rows), neighbors(rows)};
}

Matrix Problem::stellar_terms(const Rows& rows, Rows& terms) const {
  const RowMajor basis = view(star_.stellar_basis, star_.cadences, star_.stellar_terms);
  Eigen::RowVectorXd size = Eigen::RowVectorXd::Zero(basis.cols());
  for (const Index i : rows) size += basis.row(i).cwiseAbs();
  terms = rows_where(basis.cols(), [&](Index j) { return size[j] > 0; });
  return gather(basis, rows, terms);
}

Matern Problem::noise(const Rows& rows, const Kernel& kernel) const {
  return {take(time, rows), take(variance, rows), kernel};
}

}  // namespace everest::detail
