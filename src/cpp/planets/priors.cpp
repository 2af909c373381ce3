#include "planets/priors.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

constexpr double kSolarAxis = 4.2083;  // solar radii, of an orbit of one day about the Sun
// Grazing orbits reach far in the impact parameter, and hold little of the prior. A sampler would
// seldom go there and back, so the coordinate is compressed from this value on, with this scale.
constexpr double kGrazingFrom = 0.9, kGrazingScale = 0.05;
constexpr double kShortest = 0.1;  // of the given duration

// The limb darkening of each band, uniform over all that is physical (Kipping 2013).
double add_darkening(const double* q, Index bands, const PlanetModel& model, Sample& sample) {
  double log_prior = 0;
  for (Index band = 0; band < bands; ++band, q += 2) {
    if (!(q[0] > 0 && q[0] < 1 && q[1] > 0 && q[1] < 1)) return -kInfinity;
    const std::array<double, 2> u{2 * std::sqrt(q[0]) * q[1], std::sqrt(q[0]) * (1 - 2 * q[1])};
    sample.darkening.push_back(u);
    for (int i = 0; i < 2 && model.limb_darkening_err > 0; ++i)
      log_prior -= std::pow((u[i] - model.limb_darkening[i]) / model.limb_darkening_err, 2) / 2;
  }
  return log_prior;
}

// The prior is uniform in the root of the depth. At a given depth it is that of planets that are
// uniform in the impact parameter and in the log of their radius, up to the star's own.
double set_size(double root, double place, const StellarDisc& star, Orbit& orbit) {
  if (!(root > 1e-4 && root < 0.99 && place >= 0 && place < 1.1)) return -kInfinity;
  const double beyond = std::max(place - kGrazingFrom, 0.0) / kGrazingScale;
  orbit.impact = std::min(place, kGrazingFrom) + kGrazingScale * std::sinh(beyond);
  orbit.radius = star.radius_for(root * root, orbit.impact);
  if (!(orbit.radius < 1)) return -kInfinity;
  const double step = 1e-4 * std::min(orbit.radius, 1 + orbit.radius - orbit.impact);
  const double slope = (std::sqrt(star.blocked(orbit.impact, orbit.radius + step)) -
                        std::sqrt(star.blocked(orbit.impact, orbit.radius))) /
                       step;
  return slope > 0 ? std::log(root / orbit.radius / slope * std::cosh(beyond)) : -kInfinity;
}

// Whether every transit lies within the reach of the given ephemeris.
bool within_reach(const Orbit& orbit, const Ephemeris& given, const std::vector<double>& cycles,
                  const std::vector<double>& late) {
  for (Index e = 0; e < length(cycles); ++e) {
    const double shift = orbit.t0 - given.t0 + cycles[e] * (orbit.period - given.period);
    if (!(std::abs(shift + (late.empty() ? 0 : late[e])) + orbit.duration / 2 <= given.reach))
      return false;
  }
  return orbit.duration > kShortest * given.duration;
}

}  // namespace

double density_of(const Orbit& orbit) {
  return orbit.period > 0 ? std::pow(orbit.axis() / kSolarAxis, 3) / std::pow(orbit.period, 2)
                          : kNaN;
}

Sample make_sample(const double* point, const std::vector<Ephemeris>& planets,
                   const std::vector<std::vector<double>>& cycles, Index bands,
                   const PlanetModel& model) {
  Sample sample;
  double log_prior =
      add_darkening(point + PlanetFit::kCoordinates * planets.size(), bands, model, sample);
  if (std::isinf(log_prior)) return sample;
  const StellarDisc star(sample.darkening[0], StellarDisc::kFine);
  double log_density = kNaN;  // the star's, once a planet has given it
  for (Index p = 0; p < length(planets); ++p, point += PlanetFit::kCoordinates) {
    Orbit& orbit = sample.orbits.emplace_back();
    if (model.roles[p] == PlanetModel::kAbsent) continue;
    const Ephemeris& given = planets[p];
    const double furthest = std::max({-cycles[p].front(), cycles[p].back(), 1.0});
    orbit.t0 = given.t0 + point[0] * given.duration;
    orbit.period = given.period > 0 ? given.period + point[1] * given.duration / furthest : 0;
    log_prior += set_size(point[2], point[3], star, orbit);
    if (std::isinf(log_prior)) return sample;

    const bool shares = model.roles[p] == PlanetModel::kStarsDensity;
    const bool first = shares && std::isnan(log_density);
    if (first && model.by_density) log_density = point[4];
    if (shares && !std::isnan(log_density)) {
      orbit.duration = orbit.duration_for(
          kSolarAxis * std::cbrt(std::exp(log_density) * orbit.period * orbit.period));
    } else {
      orbit.duration = given.duration * std::exp(point[4]);
      if (orbit.period > 0) {  // uniform in the log of the density
        if (!(2 * orbit.duration < orbit.period)) return sample;
        log_prior += std::log((1 - std::pow(orbit.impact / orbit.axis(), 2)) * orbit.angle() /
                              std::tan(orbit.angle()));
      }
      if (first) log_density = std::log(density_of(orbit));
    }
    if (first && model.log_density_err > 0)
      log_prior -= std::pow((log_density - model.log_density) / model.log_density_err, 2) / 2;
    if (!within_reach(orbit, given, cycles[p], model.late[p])) return sample;
  }
  sample.log_prior = log_prior;
  return sample;
}

}  // namespace everest::detail
