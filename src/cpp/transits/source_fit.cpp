#include "transits/source_fit.hpp"

#include <algorithm>

#include "numerics/optimize.hpp"
#include "stamp/psf.hpp"
#include "transits/series_fit.hpp"

namespace everest::detail {
namespace {

using Place = Eigen::Vector2d;  // row and column

constexpr double kPsfError = 0.1;  // of a pixel's light, as in the fit of the stamp
constexpr double kOffStamp = 1.5;  // pixels beyond the last one, within which a source is sought

Vector as_vector(const std::vector<double>& values) {
  return Vector::Map(values.data(), length(values));
}

// The image of a star at any place: the PSF, with the target's own misfit where it overlaps that.
class SourceImages {
 public:
  explicit SourceImages(const StampPixels& pixels)
      : home(pixels.place[0], pixels.place[1]),
        pixel_(pixels.pixel),
        places_(length(pixels.rows), 2),
        shape_(pixels.shape.empty() ? usual_shape() : as_vector(pixels.shape)),
        misfit_(as_vector(pixels.target)) {
    places_ << as_vector(pixels.rows), as_vector(pixels.columns);
    low = places_.colwise().minCoeff().array() - kOffStamp;
    high = places_.colwise().maxCoeff().array() + kOffStamp;
    at_home_ = psf(home);
    const Index own = pixels.in_aperture;
    misfit_ = at_home_.head(own).sum() / misfit_.head(own).sum() * misfit_ - at_home_;
  }

  Vector operator()(const Place& place) const {
    const Vector image = psf(place);
    return image + std::pow(image.normalized().dot(at_home_.normalized()), 2) * misfit_;
  }
  Matrix slopes(const Place& place) const {  // (p, 2)
    constexpr double kNudge = 0.01;
    Matrix by(misfit_.size(), 2);
    for (const Index axis : {0, 1})
      by.col(axis) = ((*this)(place + kNudge * Place::Unit(axis)) -
                      (*this)(place - kNudge * Place::Unit(axis))) /
                     (2 * kNudge);
    return by;
  }
  Matrix plane() const {  // (p, 3) a level, and its slopes
    Matrix terms(places_.rows(), 3);
    terms << Vector::Ones(places_.rows()), places_.rowwise() - home.transpose();
    return summed(terms);
  }

  Place home, low, high;

 private:
  Vector psf(const Place& place) const {
    return summed(render_stars(shape_, places_, Matrix(place.transpose())).shares);
  }
  Matrix summed(const Matrix& values) const {
    Matrix sums = Matrix::Zero(misfit_.size(), values.cols());
    for (Index q = 0; q < values.rows(); ++q) sums.row(pixel_[q]) += values.row(q);
    return sums;
  }

  const std::vector<std::size_t>& pixel_;
  Matrix places_;
  Vector shape_, misfit_, at_home_;
};

class PixelNoise {
 public:
  // `own` (p) are further variances of single pixels, and `modes` (p, any) errors of all at once.
  PixelNoise(const DifferenceImage& image, Vector own, Matrix modes)
      : image_(image), own_(std::move(own)), modes_(std::move(modes)) {
    // The controls' share. Their strong patterns are found all the same, and chance ones are not.
    constexpr double kTrusted = 0.3;
    const Matrix& sample = image.controls[0];
    const double weight = kTrusted / std::max<Index>(sample.rows(), 1);
    lower_ = ((1 - kTrusted) * image.white + own_).asDiagonal();
    add_outer_gram(lower_, 1, modes_);
    if (sample.rows() > 0) add_gram(lower_, weight, sample);
    lower_.diagonal() *= 1 + 1e-10;
    usable = cholesky(lower_);
    if (usable && sample.rows() > 0)
      leverage_ =
          std::min(weight * whitened(sample.transpose()).squaredNorm() / sample.rows(), 0.5);
  }

  Matrix whitened(Matrix images) const {
    solve_lower(lower_, images);
    return images;
  }
  // The true variance of whitened noise in this direction (p).
  double variance(const Vector& direction) const {
    Matrix weights = direction.normalized();
    solve_upper(lower_, weights);
    double scatter = 0;
    for (const Matrix& set : image_.controls)
      scatter = std::max(scatter, clipped_rms(set * weights.col(0)));
    // The weights were chosen to be quiet in these very data, which flatters them by the leverage.
    return std::max(std::pow(scatter / (1 - leverage_), 2),
                    image_.white.dot(weights.col(0).cwiseAbs2())) +
           own_.dot(weights.col(0).cwiseAbs2()) + inner(modes_, weights).squaredNorm();
  }

  bool usable;

 private:
  const DifferenceImage& image_;
  Vector own_;
  Matrix modes_, lower_;
  double leverage_ = 0;
};

double depth_error(const DifferenceImage& image) {
  constexpr double kResized = 0.25;  // as PLD may do to another star's signal
  return std::hypot(image.depth_err, kResized * image.depth);
}

// The errors of the model itself.
PixelNoise pixel_noise(const DifferenceImage& image, const StampPixels& pixels,
                       const SourceImages& source) {
  constexpr double kBackgroundError = 0.1;  // the share of the aperture's light that may be that
  const Vector target = as_vector(pixels.target);
  const double share = target.head(pixels.in_aperture).sum(), depth = image.depth / share;
  const Eigen::ArrayXd foreign = image.lost - depth * target;
  Matrix modes(target.size(), 2);
  modes << depth_error(image) * as_vector(pixels.usual),
      kBackgroundError * image.depth / pixels.in_aperture * source.plane().col(0);
  return {image,
          (kPsfError * foreign).square() + (depth * as_vector(pixels.target_err).array()).square(),
          modes};
}

// (p) The part of `data` that `columns` (p, few) explain.
Vector explained(const Matrix& columns, const Vector& data) {
  Matrix normal = inner(columns, columns), weights = inner(columns, data);
  normal.diagonal() = normal.diagonal().array() * (1 + 1e-9) + 1e-100;
  if (!cholesky(normal)) return Vector::Zero(data.size());
  solve_cholesky(normal, weights);
  return columns * weights.col(0);
}

// Sigma by which one model of the whitened data fits better than another. It is less if even that
// one fits badly.
double preference(const PixelNoise& noise, const Vector& data, const Vector& one,
                  const Vector& other) {
  const double gain = (data - other).squaredNorm() - (data - one).squaredNorm();
  const double misfit = (data - one).squaredNorm() / data.size();
  return gain > 1e-9 ? std::sqrt(gain / std::max(noise.variance(one - other), misfit)) : 0;
}

Place best_place(const SourceImages& source, const Objective& cost) {
  constexpr double kStep = 0.5;  // pixels, which is under the width of any star
  Minimum coarse{source.home, kInfinity};
  for (double row = source.low[0]; row <= source.high[0]; row += kStep)
    for (double column = source.low[1]; column <= source.high[1]; column += kStep)
      if (const double value = cost(Place(row, column)); value < coarse.value)
        coarse = {Place(row, column), value};
  return lowest({nelder_mead(cost, source.home, 0.1, 1e-3),
                 nelder_mead(cost, coarse.point, 0.2, 1e-3)})
      .point;
}

// Of the place, for whitened `slopes` (p, 2) of the best `model` (p).
Eigen::Matrix2d place_covariance(const PixelNoise& noise, Matrix slopes, const Vector& model) {
  constexpr double kUnknown = 30;  // pixels, as across a stamp of one row
  const Vector unit = model.normalized();
  slopes -= unit * (unit.transpose() * slopes);  // the amplitude is free
  const Matrix normal = inner(slopes, slopes);
  const double angle = std::atan2(2 * normal(0, 1), normal(0, 0) - normal(1, 1)) / 2;
  Eigen::Matrix2d covariance = Eigen::Matrix2d::Zero();
  for (const double turn : {angle, angle + kPi / 2}) {
    const Place axis(std::cos(turn), std::sin(turn));
    const Vector along = slopes * axis;
    const double precision = along.isZero(0) ? 0 : along.squaredNorm() / noise.variance(along);
    covariance += axis * axis.transpose() / (precision + 1 / (kUnknown * kUnknown));
  }
  return covariance;
}

}  // namespace

std::optional<SourceFit> fit_source(const DifferenceImage& image, const StampPixels& pixels) {
  const SourceImages source(pixels);
  if (!(source(source.home).head(pixels.in_aperture).sum() > 0)) return {};
  const PixelNoise noise = pixel_noise(image, pixels, source);
  if (!noise.usable) return {};
  const Vector data = noise.whitened(image.lost);
  // However wrong the depth may be, the source must account for much of it.
  const double least = std::max(0.6 * image.depth - 2 * image.depth_err, 0.0);
  const auto fit = [&](const Place& place) -> std::pair<double, Vector> {
    const Vector star = source(place), unit = noise.whitened(star);
    const double amplitude = std::max(unit.dot(data) / (unit.squaredNorm() + 1e-300),
                                      least / std::max(star.head(pixels.in_aperture).sum(), 1e-6));
    return {amplitude, amplitude * unit};
  };
  const Place best = best_place(source, [&](const Vector& place) {
    const bool within = (place.array() >= source.low.array().min(source.home.array())).all() &&
                        (place.array() <= source.high.array().max(source.home.array())).all();
    // Where the data say nothing, the last term leads back to the target.
    return within ? (data - fit(place).second).squaredNorm() + 0.01 * (place - source.home).norm()
                  : kInfinity;
  });
  const auto [amplitude, model] = fit(best);
  const Place apart = best - source.home;
  Eigen::Matrix2d covariance =
      place_covariance(noise, amplitude * noise.whitened(source.slopes(best)), model);
  // A peak of noise is narrow too. The offset must be no more significant than the fit's gain.
  const double sigma = preference(noise, data, model, fit(source.home).second);
  const Place turned(apart[1], -apart[0]);
  const double squared = turned.dot(covariance * turned) / (covariance(0, 0) * covariance(1, 1) -
                                                            covariance(0, 1) * covariance(1, 0));
  covariance *= std::max(squared / std::max(sigma * sigma, 0.25), 1.0);
  // The PSF is only a model, on which the size of the offset rests.
  covariance.diagonal().array() +=
      std::pow(kPsfError * std::min(apart.norm(), 1.0), 2) + pixels.place_err * pixels.place_err;

  // An error of the depth leaves a ghost of every star in the image.
  const Vector usual = as_vector(pixels.usual);
  const Vector ghost =
      std::pow(depth_error(image), 2) * noise.whitened(usual).col(0).dot(data - model) * usual;
  const Vector lost = image.lost - ghost;
  Matrix others(data.size(), 6);
  others << usual, image.shifts, source.plane();
  // An error of the model may let all the light seem to dim, and that is a star's doing too.
  Matrix stars(data.size(), 2);
  stars << model, noise.whitened(usual);
  return SourceFit{
      {lost.begin(), lost.end()},
      {best[0], best[1]},
      {covariance(0, 0), covariance(0, 1), covariance(1, 0), covariance(1, 1)},
      preference(noise, data, explained(noise.whitened(others), data), explained(stars, data)),
      preference(noise, data, model, Vector::Zero(data.size()))};
}

}  // namespace everest::detail
