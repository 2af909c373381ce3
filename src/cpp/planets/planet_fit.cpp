#include "planets/planet_fit.hpp"

#include <algorithm>

#include "checks.hpp"
#include "planets/priors.hpp"
#include "planets/windows.hpp"

namespace everest::detail {

struct PlanetFit::State {
  State(const std::vector<Season>& seasons, std::vector<Ephemeris> given, int threads)
      : workers(threads),
        planets(std::move(given)),
        terms(NoiseModel(all_stretches(checked(seasons), workers, 0), workers)),
        windows(terms, planets, workers) {}

  // One curve for each planet that is there, in each band.
  struct Curves {
    Sample sample;
    std::vector<std::optional<TransitCurve>> each;  // (bands, planets)
  };
  Curves curves(const double* point) const {
    Curves out{make_sample(point, planets, windows.cycles, band_count, model), {}};
    for (Index band = 0; band < band_count && !std::isinf(out.sample.log_prior); ++band) {
      const StellarDisc star(out.sample.darkening[band], StellarDisc::kFine);
      for (const Orbit& orbit : out.sample.orbits)
        out.each.push_back(orbit.radius > 0 ? std::optional(TransitCurve(orbit, star))
                                            : std::nullopt);
    }
    return out;
  }
  Curves valid_curves(const std::vector<double>& point, std::size_t planet) const {
    require(length(point) == dimensions() && planet < planets.size(),
            "the point has the wrong length");
    Curves out = curves(point.data());
    require(!out.each.empty() && out.each[planet], "the point lies outside the prior");
    return out;
  }
  Index dimensions() const { return kCoordinates * planets.size() + 2 * band_count; }
  double late(const Window& window) const {
    const std::vector<double>& each = model.late[window.planet];
    return each.empty() ? 0 : each[window.event];
  }

  // Takes one transit, so many days `late`, from the block's `change`.
  void add_transit(const Curves& curves, const Block& block, const Window& window, double late,
                   Vector& change) const {
    const auto& curve = curves.each[bands[block.season] * planets.size() + window.planet];
    if (!curve) return;
    const Orbit& orbit = curves.sample.orbits[window.planet];
    const double centre =
        orbit.t0 + windows.cycles[window.planet][window.event] * orbit.period + late;
    const double reach = (orbit.duration + block.exposure) / 2;
    for (Index i = window.begin; i < window.end; ++i)
      if (const double offset = block.time[i] - centre; std::abs(offset) < reach)
        change[i] -= curve->lost(offset, block.exposure);
  }
  Vector all_transits(const Curves& curves, const Block& block) const {
    Vector change = Vector::Zero(block.time.size());
    for (const Window& window : block.windows)
      add_transit(curves, block, window, late(window), change);
    return change;
  }

  // Each season's transits are scaled by a factor about 1, for the error of its crowding. The
  // likelihood is a Gaussian in that factor, which is integrated out.
  double log_likelihood(const Curves& curves) const {
    std::vector<std::array<double, 2>> sums(bands.size());
    for (const Block& block : windows.blocks) {
      const auto [linear, square] = products(block, all_transits(curves, block));
      sums[block.season][0] += linear, sums[block.season][1] += square;
    }
    double total = 0;
    for (Index s = 0; s < length(sums); ++s) {
      const auto [linear, square] = sums[s];
      const double variance = dilution_errors[s] * dilution_errors[s],
                   wider = 1 + variance * square;
      total += linear - square / 2 +
               (variance * std::pow(linear - square, 2) / wider - std::log(wider)) / 2;
    }
    return total;
  }

  Workers workers;
  std::vector<Ephemeris> planets;
  LikelihoodTerms terms;
  Windows windows;
  std::vector<int> bands;
  Index band_count = 0;
  std::vector<double> dilution_errors;
  PlanetModel model;
};

PlanetFit::PlanetFit(const std::vector<Season>& seasons, std::vector<int> bands,
                     std::vector<double> dilution_errors, std::vector<Ephemeris> planets,
                     int threads) {
  check_threads(threads);
  require(!bands.empty() && bands.size() == seasons.size() &&
              dilution_errors.size() == bands.size() &&
              *std::min_element(bands.begin(), bands.end()) == 0,
          "there must be a band and a dilution error for each season");
  for (const Ephemeris& planet : planets)
    require(std::isfinite(planet.t0 + planet.period + planet.reach) && planet.period >= 0 &&
                planet.duration > 0,
            "an ephemeris is not finite, or its duration is not positive");
  state_ = std::make_unique<State>(seasons, std::move(planets), threads);
  state_->band_count = 1 + *std::max_element(bands.begin(), bands.end());
  state_->bands = std::move(bands), state_->dilution_errors = std::move(dilution_errors);
  state_->model.roles.resize(state_->planets.size()),
      state_->model.late.resize(state_->planets.size());
}

PlanetFit::~PlanetFit() = default;

const std::vector<double>& PlanetFit::time() const { return state_->terms.time; }
const std::vector<double>& PlanetFit::exposure() const { return state_->terms.exposure; }
const std::vector<std::vector<double>>& PlanetFit::cycles() const { return state_->windows.cycles; }
std::size_t PlanetFit::dimensions() const { return state_->dimensions(); }

void PlanetFit::set_model(PlanetModel model) {
  require(model.roles.size() == cycles().size() && model.late.size() == cycles().size(),
          "the model must describe every planet");
  for (std::size_t p = 0; p < cycles().size(); ++p)
    require((model.roles[p] == PlanetModel::kAbsent || !cycles()[p].empty()) &&
                (model.late[p].empty() || model.late[p].size() == cycles()[p].size()),
            "a planet has no transit in the data, or not one time for each");
  state_->model = std::move(model);
}

std::vector<double> PlanetFit::evaluate(const std::vector<double>& points) const {
  constexpr Index kWorthThreads = 8;  // blocks; with fewer, waking a thread takes as long
  const Index count = points.size() / dimensions();
  std::vector<double> out(2 * count, -kInfinity);
  const auto one = [&](Index i) {
    const State::Curves curves = state_->curves(&points[i * dimensions()]);
    if (curves.each.empty()) return;
    out[2 * i + 1] = state_->log_likelihood(curves);
    out[2 * i] = curves.sample.log_prior + out[2 * i + 1];
  };
  if (count > 1 && length(state_->windows.blocks) >= kWorthThreads) {
    state_->workers.for_each(count, one);
  } else {
    for (Index i = 0; i < count; ++i) one(i);
  }
  return out;
}

std::vector<double> PlanetFit::describe(const std::vector<double>& points) const {
  std::vector<double> out;
  for (std::size_t first = 0; first + dimensions() <= points.size(); first += dimensions()) {
    const Sample sample =
        make_sample(&points[first], state_->planets, cycles(), state_->band_count, state_->model);
    require(!std::isinf(sample.log_prior), "a point lies outside the prior");
    for (Index p = 0; p < length(sample.orbits); ++p) {
      const Orbit& orbit = sample.orbits[p];
      out.insert(out.end(), {orbit.t0, orbit.period, orbit.duration, orbit.radius, orbit.impact,
                             std::pow(points[first + kCoordinates * p + 2], 2), density_of(orbit),
                             orbit.period > 0 ? orbit.axis() : kNaN});
    }
    for (const auto& [u1, u2] : sample.darkening) out.insert(out.end(), {u1, u2});
  }
  return out;
}

std::vector<double> PlanetFit::lost(const std::vector<double>& point, std::size_t planet) const {
  const State::Curves curves = state_->valid_curves(point, planet);
  std::vector<double> out;
  for (Index b = 0; b < length(state_->windows.blocks); ++b) {
    const Block& block = state_->windows.blocks[b];
    const LikelihoodTerms::Part& part = state_->terms.parts[b];
    Vector change = Vector::Zero(block.time.size());
    for (const Window& window : block.windows)
      if (window.planet == Index(planet))
        state_->add_transit(curves, block, window, state_->late(window), change);
    Index next = 0;  // the block's rows are some of the part's, in the same order
    for (const Index i : part.used)
      out.push_back(next < change.size() && block.time[next] == part.time[i] ? -change[next++] : 0);
  }
  return out;
}

std::vector<double> PlanetFit::try_times(const std::vector<double>& point, std::size_t planet,
                                         const std::vector<double>& late) const {
  const State::Curves curves = state_->valid_curves(point, planet);
  const Index tries = late.size() / cycles()[planet].size();
  std::vector<double> out(2 * late.size());
  for (const Block& block : state_->windows.blocks) {
    const Vector left = block.solved - block.precision * state_->all_transits(curves, block);
    Vector change = Vector::Zero(block.time.size());
    for (const Window& window : block.windows) {
      if (window.planet != Index(planet)) continue;
      const Index count = window.end - window.begin;
      const Matrix precision = block.precision.block(window.begin, window.begin, count, count);
      const auto transit = [&](double days) -> Vector {
        change.segment(window.begin, count).setZero();
        state_->add_transit(curves, block, window, days, change);
        return change.segment(window.begin, count);
      };
      const Vector own =
          left.segment(window.begin, count) + precision * transit(state_->late(window));
      for (Index i = window.event * tries; i < (window.event + 1) * tries; ++i) {
        const Vector tried = transit(late[i]);
        out[2 * i] += tried.dot(own), out[2 * i + 1] += tried.dot(precision * tried);
      }
    }
  }
  return out;
}

LinearFit PlanetFit::fit(const std::vector<double>& templates) const {
  const Index rows = length(time()), columns = length(templates) / rows;
  require(columns > 0 && rows * columns == length(templates),
          "the templates have the wrong length");
  return state_->terms.fit(Matrix(Matrix::Map(templates.data(), columns, rows).transpose()));
}

std::vector<double> PlanetFit::residuals(const std::vector<double>& change) const {
  require(change.size() == time().size(), "the model has the wrong length");
  std::vector<double> out;
  for (const LikelihoodTerms::Part& part : state_->terms.parts) {
    Vector left = part.data;
    for (Index k = 0; k < length(part.used); ++k) left[part.used[k]] -= change[out.size() + k];
    const Vector solved = part.covariance.solve(left);
    for (const Index i : part.used) out.push_back(part.variance[i] * solved[i]);
  }
  return out;
}

std::vector<double> planet_light_curve(const std::vector<double>& offsets, double exposure,
                                       const std::array<double, 4>& orbit,
                                       const std::array<double, 2>& limb_darkening) {
  const auto [period, duration, radius, impact] = orbit;
  require(duration > 0 && exposure > 0 && radius > 0 && impact < 1 + radius,
          "there is no such transit");
  const TransitCurve curve({0, period, duration, radius, impact},
                           StellarDisc(limb_darkening, StellarDisc::kFine));
  std::vector<double> out;
  for (const double offset : offsets) out.push_back(curve.lost(offset, exposure));
  return out;
}

}  // namespace everest::detail
