// All of a star's data under its noise model, less the transits found so far.
//
// For a template s of dips and data y, the matched filter has the numerator -s^T C^-1 y and the
// denominator s^T C^-1 s. The best depth is their ratio.
#pragma once

#include "noise/model.hpp"
#include "transits/shape.hpp"

namespace everest::detail {

using Transits = std::vector<Transit>;
using Weights = Vector;  // (seasons) what each one's C^-1 is multiplied by

inline Transits without(Transits transits, Index left_out) {
  transits.erase(transits.begin() + left_out);
  return transits;
}

struct Measure {
  double numerator = 0, denominator = 0;

  double depth() const { return denominator > 0 ? numerator / denominator : 0; }
  double snr() const { return denominator > 0 ? numerator / std::sqrt(denominator) : 0; }
  void add(const Measure& other, double weight) {
    numerator += weight * other.numerator, denominator += weight * other.denominator;
  }
};

class Series : public NoiseModel {
 public:
  Series(std::vector<Stretch> stretches, Workers& workers);

  // Learns the noise model on, with `found` taken out. If `wary`, their rows count less, so that an
  // error in the shape of a deep one is not found as another.
  void relearn(const Transits& found, bool wary);
  void subtract(const Transits& found) {
    subtract_dips(dips(found));
  }  // in place of those subtracted before
  Vector dips(const Transits& found) const;  // (n) the share of the light that they take
  void subtract_dips(const Vector& lost);

  Vector curve(const Transit& transit) const;  // (N) its share of the depth in each row
  Measure measure(const Vector& curve, const Weights& weights) const;
  // Of the template that has these values from the part's row `row` on.
  Measure measure(const Part& part, Index row, Eigen::Ref<const Vector> values) const;
  Measure event(const Part& part, const Shape& shape, double centre, double duration) const;
  // For curves S (N, m): S^T C^-1 S, and as a last column their numerators.
  Matrix normal(const Matrix& curves, const Weights& weights) const;
  Vector residuals() const;         // (N) the data less all that the covariance explains
  Vector correlated_noise() const;  // (N) the part of that which is faster than the star's changes

 private:
  Vector solved_;  // (N) -C^-1 y
};

}  // namespace everest::detail
