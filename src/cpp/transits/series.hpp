// All of a star's data under their covariance C, less the transits found so far.
//
// For a template s of dips and data y, the best depth is pull / power and its significance is
// pull / sqrt(power), where pull = -s^T C^-1 y and power = s^T C^-1 s.
#pragma once

#include <optional>

#include "transits/metric.hpp"
#include "transits/shape.hpp"
#include "transits/stretch.hpp"
#include "transits/variability.hpp"

namespace everest::detail {

using Transits = std::vector<Transit>;
using Trust = Vector;  // (seasons) what each one's C^-1 is multiplied by

struct Measure {
  double pull = 0, power = 0;

  double depth() const { return power > 0 ? pull / power : 0; }
  double snr() const { return power > 0 ? pull / std::sqrt(power) : 0; }
  void add(const Measure& other, double trust) {
    pull += trust * other.pull, power += trust * other.power;
  }
};

class Series {
 public:
  struct Part : Stretch {
    Index size() const { return time.size(); }
    // Of the template that has these values from row `row` on.
    Measure measure(Index row, Eigen::Ref<const Vector> values) const;
    Measure event(const Shape& shape, double centre, double duration) const;
    bool ignored(Index row) const;

    Index first = 0;  // its place among all rows
    Vector noise;     // (n) the variance in C
    Vector waves;     // (n) the lines of the star's spectrum, as first fitted
    Vector excess;    // (n) of lone low cadences
    Vector pull;      // (n) -C^-1 y
    std::optional<Metric> metric;
  };

  // Starts from the fit's own covariance, without its suspect rows.
  Series(std::vector<Stretch> stretches, Workers& workers);

  // Fits the star's variability and judges each cadence again, with `found` taken out. If `wary`,
  // their rows count less, so that an error in the shape of a deep one is not found as another.
  void relearn(const Transits& found, bool wary);
  void subtract(const Transits& found);  // in place of those subtracted before

  Vector curve(const Transit& transit) const;  // (N) its share of the depth in each row
  Measure measure(const Vector& curve, const Trust& trust) const;
  Measure event(const Transit& transit, double centre, const Trust& trust) const;
  // For curves S (N, m): S^T C^-1 S, and as a last column their pulls.
  Matrix normal(const Matrix& curves, const Trust& trust) const;

  const std::vector<Part>& parts() const { return parts_; }
  const std::vector<Variability>& variability() const { return variability_; }  // by season
  const Vector& time() const { return time_; }  // (N) ascending within each part
  Index seasons() const { return parts_.back().season + 1; }

 private:
  void relearn_season(Index season, const Vector& dips, const Vector& least_sigma);
  Vector dips(const Transits& found) const;

  std::vector<Part> parts_;
  std::vector<Variability> variability_;
  Vector time_;
  Workers& workers_;
};

}  // namespace everest::detail
