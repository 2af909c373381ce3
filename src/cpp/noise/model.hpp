// The one model of a star after its fit. The data y are a signal, plus the regressors times their
// weights, plus the star's waves and smooth changes, plus noise. All but the signal is in C.
//
// Fluxes are fractions of the target's own light at the time.
#pragma once

#include "noise/stretch.hpp"
#include "noise/variability.hpp"

namespace everest::detail {

class NoiseModel {
 public:
  struct Part : Stretch {
    bool ignored(Index row) const { return variance[row] >= kIgnored; }

    Index first = 0;     // its place among all rows
    double scale = 1;    // by which the learning has multiplied the regressors
    Vector systematics;  // (n) the log of what the regressors put down to the spacecraft
    Matrix draws;        // (n, kErrorDraws) of its error
    Vector data;         // (n) y
    Vector variance;     // (n) the white noise in C
    NoiseKernel process_kernel{};
    std::optional<Covariance> covariance;
  };

  // Learns each season's model. `workers` must outlive this.
  NoiseModel(std::vector<Stretch> stretches, Workers& workers);

  // Learns on, with `dips` (N) of known shape taken out, and at least `least_error` (N) of noise.
  void relearn(const Vector& dips, const Vector& least_error);
  // Until the next learning, leaves out the events that have no part in `dips` (N).
  void ignore_all_but(const Vector& dips);

  const std::vector<Part>& parts() const { return parts_; }
  const std::vector<Variability>& variability() const { return variability_; }  // by season
  const Vector& time() const { return time_; }  // (N) ascending within each part
  Index seasons() const { return length(variability_); }
  Workers& workers() const { return workers_; }

 protected:
  // In a blend, a deep eclipse changes the regressors themselves. Weights that nothing else fixes
  // could then absorb all eclipses together, and leave each with a false depth. So their rows keep
  // the correction that the other rows give, and its error counts as noise.
  void detach_eclipses();

 private:
  struct Range {
    Index begin, end;   // parts
    Index first, rows;  // among all rows
  };
  void learn_season(Index season, const Vector& dips, const Vector& least_error,
                    const Matrix& draws);
  Matrix regress(Index season, const Vector& dips);
  void factorise(Index season, const Mask& ignored = {});

  std::vector<Part> parts_;
  std::vector<Range> ranges_;  // by season
  std::vector<Variability> variability_;
  Vector time_;
  Workers& workers_;
};

// Those of all the seasons, each of which must have some.
std::vector<Stretch> all_stretches(const std::vector<Season>& seasons, Workers& workers,
                                   double share);

}  // namespace everest::detail
