#include "transits/variability.hpp"

#include <algorithm>
#include <cmath>

#include "model/matern.hpp"
#include "numerics/spectrum.hpp"
#include "tuning/gp_fit.hpp"

namespace everest::detail {
namespace {

constexpr Index kMostLines = 12;
constexpr double kStandsOut = 25;  // times the median power; noise reaches that once in 3e7
constexpr double kFewestTurns = 4;
// A train of transits is a series of harmonics too, and must keep most of them.
constexpr Index kMostOfOneSeries = 3;
constexpr double kSlowestSeries = 0.2;  // per day; slower trains have harmonics to spare

bool is_multiple(double frequency, double base, double span) {
  const double order = std::max(std::round(frequency / base), 1.0);
  return std::abs(frequency - order * base) * span < 1;
}

// The fundamentals of the series that may get no further line.
std::vector<double> full_series(const Variability& star) {
  std::vector<double> full;
  const auto& known = star.frequencies;
  for (const double high : known) {
    for (const double low : known) {
      const double rough = low == high ? high : high - low;
      if (rough < kSlowestSeries) continue;
      const double base = high / std::round(high / rough);
      const auto member = [&](double each) { return is_multiple(each, base, star.span); };
      if (std::count_if(known.begin(), known.end(), member) >= kMostOfOneSeries)
        full.push_back(base);
    }
  }
  return full;
}

// The frequency that stands out most in `pull` (n), which is K^-1 times the flux; or 0.
double next_line(const Variability& star, const Vector& pull, Spectrum& spectrum) {
  const Rows all = rows_where(pull.size(), [](Index) { return true; });
  const Vector power = Spectrum::power(spectrum.analyse(pull, all)), floor = spectrum.floor(power);
  const std::vector<double> full = full_series(star);
  double best = kStandsOut, found = 0;
  for (Index k = 1; k + 1 < power.size(); ++k) {
    const double frequency = k * spectrum.spacing();
    if (!(power[k] > best * floor[k]) || frequency * star.span < kFewestTurns) continue;
    const auto beside = [&](double each) { return std::abs(frequency - each) * star.span < 1; };
    const auto above = [&](double base) { return is_multiple(frequency, base, star.span / 2); };
    if (std::any_of(star.frequencies.begin(), star.frequencies.end(), beside) ||
        std::any_of(full.begin(), full.end(), above))
      continue;
    best = power[k] / floor[k], found = frequency;
  }
  return found;
}

// Generalised least squares, with Gauss-Newton steps in the frequencies. Returns what is left.
Vector fit_lines(Variability& star, const Vector& time, const Vector& flux, const Matern& noise) {
  const Matrix data = noise.whiten(flux);
  for (int step = 0;; ++step) {
    const Matrix terms = star.terms(time), design = noise.whiten(terms);
    Matrix normal = inner(design, design), weights = inner(design, data);
    normal.diagonal() *= 1 + 1e-6;  // lines may come close
    if (cholesky(normal)) {
      solve_cholesky(normal, weights);
    } else {
      weights.setZero();
    }
    star.weights = weights;
    if (step == 2) return flux - terms * star.weights;
    for (Index j = 0; j < length(star.frequencies); ++j) {
      const auto w = star.weights.segment<Variability::kTerms>(Variability::kTerms * j);
      const double radians = (w[2] * w[1] - w[3] * w[0]) / (w.head<2>().squaredNorm() + 1e-300);
      star.frequencies[j] += std::clamp(radians, -1.5, 1.5) / (2 * kPi * star.span);
    }
  }
}

}  // namespace

Matrix Variability::terms(const Vector& time) const {
  Matrix out(time.size(), kTerms * length(frequencies));
  for (Index j = 0; j < length(frequencies); ++j) {
    for (Index i = 0; i < time.size(); ++i) {
      const double since = time[i] - middle, angle = 2 * kPi * frequencies[j] * since;
      const double c = std::cos(angle), s = std::sin(angle);
      out.row(i).segment<kTerms>(kTerms * j) << c, s, c * since / span, s * since / span;
    }
  }
  return out;
}

Variability learn_variability(const Vector& time, const Vector& apart, const Vector& flux,
                              const Vector& variance, Index bin, Workers& workers) {
  Variability star;
  star.span = time[time.size() - 1] - time[0], star.middle = time[0] + star.span / 2;
  Spectrum spectrum(time);
  Vector left = flux;
  for (int round = 0;; ++round) {
    star.kernel = fit_kernel(apart, left, variance, bin, workers);
    const Index before = length(star.frequencies);
    const Matern noise(apart, variance.array() + star.kernel.white * star.kernel.white,
                       star.kernel);
    while (round < 3 && length(star.frequencies) < std::min(kMostLines, time.size() / 100)) {
      const double frequency = next_line(star, noise.solve(left), spectrum);
      if (frequency == 0) break;
      star.frequencies.push_back(frequency);
      left = fit_lines(star, time, flux, noise);
    }
    if (length(star.frequencies) == before) return star;
  }
}

}  // namespace everest::detail
