// The posterior of a star's planets. Times are in days. It has no Eigen, since the bindings use it.
//
// A point has five coordinates for each planet, and then Kipping's q1 and q2 for each band:
//   0  the shift of t0, in given durations
//   1  the shift that the period gives the furthest transit, likewise
//   2  the root of the depth at mid-transit, in the first band
//   3  the impact parameter, compressed where the planet grazes
//   4  the log of the duration over the given one. Of the planets that share the star's density
//      only the first has it, and `by_density` puts the log of that density in its place
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "everest/everest.hpp"

namespace everest::detail {

struct Ephemeris {
  double t0, period;  // a period of 0 is a single event
  double duration;
  double reach;  // every transit must lie within this of the time that is due
};

struct PlanetModel {
  enum Role { kAbsent, kOwnDensity, kStarsDensity };
  std::vector<int> roles;                 // by planet
  std::vector<std::vector<double>> late;  // by planet: for each of its cycles, or empty
  double log_density = 0;                 // the prior's centre, in units of the Sun's
  double log_density_err = 0;             // 0 is no prior
  bool by_density = false;
  std::array<double, 2> limb_darkening{};  // the prior's centre, in all bands
  double limb_darkening_err = 0;           // likewise
};

class PlanetFit {
 public:
  // What `describe` gives of each planet: t0, period, duration, radius ratio, impact parameter,
  // depth, density and the orbit's axis. Each band's u1 and u2 follow the planets.
  static constexpr std::size_t kCoordinates = 5, kDescribed = 8;

  // `bands` and `dilution_errors` are by season. The latter are relative errors of its crowding.
  PlanetFit(const std::vector<Season>& seasons, std::vector<int> bands,
            std::vector<double> dilution_errors, std::vector<Ephemeris> planets, int threads);
  ~PlanetFit();

  const std::vector<double>& time() const;  // (rows)
  const std::vector<double>& exposure() const;
  const std::vector<std::vector<double>>& cycles() const;
  std::size_t dimensions() const;
  void set_model(PlanetModel model);

  // For `points` (count, dimensions). Both are relative to a star without planets.
  // (count, 2) The log posterior, which is minus infinity outside the prior, and the log
  // likelihood.
  std::vector<double> evaluate(const std::vector<double>& points) const;
  std::vector<double> describe(const std::vector<double>& points) const;
  // (rows) The share of the target's light that one planet takes.
  std::vector<double> lost(const std::vector<double>& point, std::size_t planet) const;
  // (cycles, tries, 2) d^T C^-1 y and d^T C^-1 d of each of a planet's transits, were it so much
  // `late` (cycles, tries). All other transits are subtracted from y.
  std::vector<double> try_times(const std::vector<double>& point, std::size_t planet,
                                const std::vector<double>& late) const;
  LinearFit fit(const std::vector<double>& templates) const;  // (rows, any)
  // (rows) What a `change` (rows) of the flux, the spacecraft and the star leave: the white noise.
  std::vector<double> residuals(const std::vector<double>& change) const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// (count) The share of the light lost at `offsets` from mid-transit, as the fit computes it.
// `orbit` is the period, the duration, the radius ratio and the impact parameter.
std::vector<double> planet_light_curve(const std::vector<double>& offsets, double exposure,
                                       const std::array<double, 4>& orbit,
                                       const std::array<double, 2>& limb_darkening);

}  // namespace everest::detail
