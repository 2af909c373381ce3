#include "stamp/psf.hpp"

#include <cmath>

namespace everest::detail {

// Both are those of bright lone stars in TESS cutouts. K2's images are much alike.
Vector usual_shape() {
  constexpr double kUsual[] = {-0.51, 0, 0, 0.69, 0, 0, 0, 0, -0.6, -2.66};
  return Vector::Map(kUsual, kShapeTerms);
}

Vector shape_scatter() {
  constexpr double kScatter[] = {0.2, 0.1, 0.2, 0.15, 0.12, 0.25, 0.25, 0.25, 0.5, 0.7};
  return Vector::Map(kScatter, kShapeTerms);
}

StarImages render_stars(const Vector& shape, View pixels, View places, const Vector& fluxes) {
  constexpr double kWings = 2.5, kTwoPi = 6.283185307179586;
  constexpr double kFarthest = 80;  // squared sigmas; beyond lie subnormal numbers, which are slow
  const Index p = pixels.rows(), k = places.rows();
  const bool slopes = fluxes.size() > 0;
  StarImages out{Matrix::Zero(p, k), Matrix::Zero(p, slopes * kShapeTerms),
                 Matrix::Zero(p, slopes * 2 * k)};
  const double widths[] = {std::exp(shape[0]), std::exp(shape[0] + shape[3]), kWings};
  const double stretches[] = {std::exp(shape[1]), std::exp(shape[4]), 1};
  const double shears[] = {shape[2], shape[5], 0};
  const double lights[] = {1, std::exp(shape[8]), std::exp(shape[9])};
  const double all = lights[0] + lights[1] + lights[2];

  Eigen::ArrayXd u(p), v(p), lit(p);
  const auto by = [&](Index term) { return out.by_shape.col(term).array(); };
  for (int part = 0; part < 3; ++part) {
    // (u, v) = [[a, b], [0, c]] (rows, columns) makes the Gaussian round and of width 1.
    const double width = widths[part], a = 1 / (width * stretches[part]);
    const double b = shears[part] / width, c = stretches[part] / width;
    for (Index s = 0; s < k; ++s) {
      v = pixels.col(1).array() - places(s, 1) - (part == 1) * shape[7];
      u = a * (pixels.col(0).array() - places(s, 0) - (part == 1) * shape[6]) + b * v;
      v *= c;
      lit = (-0.5 * (u.square() + v.square()).min(kFarthest)).exp();
      lit *= lights[part] / all / (kTwoPi * width * width);
      out.shares.col(s).array() += lit;
      if (!slopes) continue;
      lit *= fluxes[s];
      out.by_place.col(2 * s).array() += a * lit * u;
      out.by_place.col(2 * s + 1).array() += lit * (b * u + c * v);
      if (part > 0) by(7 + part) += lit;
      if (part == 2) continue;
      by(3 * part) += lit * (u.square() + v.square() - 2);
      by(3 * part + 1) += lit * (u.square() - b / c * u * v - v.square());
      by(3 * part + 2) -= lit * u * v / stretches[part];
      if (part == 1) by(6) += a * lit * u, by(7) += lit * (b * u + c * v);
    }
  }
  if (slopes) {
    by(0) += by(3);
    const Vector total = product(out.shares, fluxes);
    for (int part = 1; part < 3; ++part) by(7 + part) -= lights[part] / all * total.array();
  }
  return out;
}

}  // namespace everest::detail
