// From a point of the sampler's to orbits and limb darkening, with its prior.
#pragma once

#include "planets/light_curve.hpp"
#include "planets/planet_fit.hpp"

namespace everest::detail {

struct Sample {
  std::vector<Orbit> orbits;                     // by planet; an absent one has a radius of 0
  std::vector<std::array<double, 2>> darkening;  // by band
  double log_prior = -kInfinity;
};

// `cycles` are each planet's.
Sample make_sample(const double* point, const std::vector<Ephemeris>& planets,
                   const std::vector<std::vector<double>>& cycles, Index bands,
                   const PlanetModel& model);

double density_of(const Orbit& orbit);  // the star's, in units of the Sun's

}  // namespace everest::detail
