// Pixel level decorrelation of one star (Luger et al. 2018), from plain arrays.
//
// Every function is safe to call from several threads. Bad input throws std::invalid_argument.
// Structs may gain members at their end, so set members by name, and compile against the library
// that you link.
#ifndef EVEREST_EVEREST_HPP
#define EVEREST_EVEREST_HPP

#include <array>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <stdexcept>
#include <vector>

#if defined(EVEREST_BUILDING_LIBRARY) && defined(_WIN32)
#define EVEREST_API __declspec(dllexport)
#elif defined(EVEREST_BUILDING_LIBRARY)
#define EVEREST_API __attribute__((visibility("default")))
#else
#define EVEREST_API
#endif

namespace everest {

// Why a cadence is left out of the fit. It is de-trended all the same, unless it is missing.
enum Flag : std::uint8_t {
  kBad = 1,      // flagged by the mission or the caller
  kMissing = 2,  // no data: the de-trended flux is NaN
  kOutlier = 4,  // clipped by the fit; may well be astrophysical
  kTransit = 8,  // in a transit or eclipse
};

// Views of the caller's arrays, which must outlive the call. Matrices are row-major.
struct Star {
  std::size_t cadences = 0;
  std::size_t pixels = 0;
  const double* time = nullptr;         // (cadences) days; finite, never decreasing
  const double* pixel_flux = nullptr;   // (cadences, pixels) e-/s, sky subtracted; NaN if missing
  const double* flux_err = nullptr;     // (cadences) e-/s, of the sum over the pixels
  const std::uint8_t* flags = nullptr;  // (cadences) Flag bits; optional

  std::size_t neighbor_pixels = 0;
  const double* neighbors = nullptr;  // (cadences, neighbor_pixels) each pixel / its star's sum

  // Transits whose depths are solved for with the PLD weights: 0 outside, 1 at full depth.
  std::size_t transits = 0;
  const double* transit_shapes = nullptr;  // (cadences, transits)

  // For Method::kJoint: terms of the star's own signal, such as harmonics of its period. They are
  // fitted but not removed. Each is a fraction of the flux, about as large as it is expected to be.
  // The terms of one group, numbered from 0 to 31, share a fitted prior.
  std::size_t stellar_terms = 0;
  const double* stellar_basis = nullptr;         // (cadences, stellar_terms)
  const std::uint8_t* stellar_groups = nullptr;  // (stellar_terms)

  // (cadences, 2) The star's place in pixels, as the mission's POS_CORR has it; finite. Optional:
  // the safeguards use it if there are no neighbours.
  const double* positions = nullptr;

  // (pixels) Each one's share of the target's own light, if that is known to differ from its share
  // of all the light, as in a blend. Optional: with it, the safeguards also protect those of the
  // target's signals that are too weak to be found.
  const double* target_image = nullptr;
  // Whether that image moves by more than about a tenth of a pixel, as in K2 and Kepler.
  bool image_moves = false;
};

// How the prior variances are chosen.
enum class Method {
  kGrid,    // cross-validation order by order: rPLD, or nPLD when there are neighbours
  kPowell,  // then Powell's method over all orders at once: pPLD
  kJoint,   // maximum marginal likelihood, together with the GP: jPLD
};

// Keeps the costliest part of a long cadence star's final model, some 20 MB, so that compute() on
// the same star is several times faster. It never changes a result, and threads may share one.
struct Cache;
EVEREST_API std::shared_ptr<Cache> make_cache();

struct Options {
  Method method = Method::kGrid;
  int pld_order = 3;                     // 1 to 3
  std::vector<std::size_t> breakpoints;  // last row of each segment; empty: find them
  int threads = 1;                       // the result does not depend on it
  std::uint64_t seed = 0;                // unused: nothing in the fit is random
  // Called on the calling thread, about 20 times a second, with the fraction done.
  // Returning false stops the fit, which then throws Cancelled.
  std::function<bool(double)> progress;
  std::shared_ptr<Cache> cache;  // optional
  // Keep the star's signals and slow trends at their size in the summed flux. False gives the
  // paper's fit and nothing more.
  bool safeguards = true;
};

// amplitude^2 (1 + x) exp(-x) + white^2 delta, with x = sqrt(3) |dt| / timescale.
struct Kernel {
  double white = 0;      // e-/s, beyond flux_err; enters the GP's own fit, not the PLD solve
  double amplitude = 0;  // e-/s
  double timescale = 1;  // days
};

// What detrend() did to keep the light curve true.
struct Safeguards {
  bool applied = false;    // slow trends are anchored, and transits checked for a leak
  bool own_pixels = true;  // false: the safe fit, on the neighbours' vectors alone
  // The star's pixel fractions lose signals^T images, which projects those signals out of them.
  std::vector<double> signals;  // (terms, cadences), or empty
  std::vector<double> images;   // (terms, pixels)
  std::vector<double> waves;    // (cadences) fractions of the flux that are not fitted, or empty
};

// A signal that the safeguards found in a fit that cannot touch it.
struct Signal {
  double period = 0;     // days, of its strongest wave or its dips; 0 if it has none
  double time = 0;       // days, of its deepest dip or highest flare; 0 if it is not made of those
  double amplitude = 0;  // a fraction of the flux; negative for dips
  double kept = 1;       // its size in the result over its size in the summed flux
  double kept_unguarded = 1;  // the same before it was projected out of the regressors
  bool harmed = false;        // `kept` is significantly over 5 % from 1
  std::vector<double> image;  // (pixels) each one's share of the light that varies
  double image_error = 0;     // the length of that vector's error
};

// What detrend() chooses and compute() reuses.
struct Hyperparameters {
  std::vector<std::size_t> breakpoints;  // (segments) last row of each
  int pld_order = 3;
  std::vector<double> lambda;  // (segments, pld_order) prior variance of the weights, (e-/s)^2
  Kernel kernel;
  bool blend_joins = false;    // join segments over their whole overlap, not at one cadence
  bool scale_in_dips = false;  // at masked cadences below 3/4 of the median flux, dim the model too

  // Only Method::kJoint changes the rest.
  std::vector<double> neighbor_lambda;  // like lambda, for the neighbours' vectors; empty: the same
  double noise_scale = 1;               // multiplies flux_err
  bool log_flux = false;                // the model multiplies the flux rather than adds to it
  std::vector<double> stellar_model;    // (cadences) the fitted stellar terms, or empty

  Safeguards safeguards;
};

struct Result {
  std::vector<double> flux;         // (cadences) e-/s, de-trended; NaN exactly where kMissing
  std::vector<std::uint8_t> flags;  // (cadences) the input's bits and those that the fit added
  Hyperparameters hyperparameters;
  double cdpp = 0;      // ppm, the paper's proxy for the 6-hour precision
  double cdpp_raw = 0;  // ppm, of the summed pixels
  // The fraction of a shallow, unmasked 3-hour transit that survives; NaN if the data are too few.
  double depth_kept = 0;
  std::vector<double> transit_depth;      // (transits) as a fraction of the star's light
  std::vector<double> transit_depth_err;  // (transits)
  bool rounding_limited = false;          // a lambda is too large for double precision

  // Only detrend() fills the rest; Method::kJoint fills cdpp_validation alone.
  std::vector<double> cdpp_by_order;    // (pld_order) ppm
  std::vector<double> cdpp_validation;  // (segments) ppm, on held-out data
  std::vector<double> lambda_grid;      // (grid)
  std::vector<double> validation;  // (segments, pld_order, grid, 3 folds) ppm; NaN if not tried

  std::vector<Signal> signals;  // compute() lists only the transits that it found to leak
};

struct EVEREST_API Cancelled : std::runtime_error {
  Cancelled() : std::runtime_error("the fit was cancelled") {}
};

// The whole method: outliers, GP, cross-validation and the final model. Ignores kOutlier on input.
EVEREST_API Result detrend(const Star& star, const Options& options = {});

// The final model alone, for the star's present flags. Of the options it uses threads, progress and
// cache.
EVEREST_API Result compute(const Star& star, const Hyperparameters& hyperparameters,
                           const Options& options = {});

// One campaign, quarter or sector of a star, as detrend() left it. All times are in one system.
struct Season {
  Star star;  // with the result's flags. Rows that are only kOutlier or kTransit are searched too
  Hyperparameters hyperparameters;
  double crowding = 1;  // the target's share of the light, by which depths are divided

  // Slow patterns that were taken from the pixels before the fit, as TESS's drift is. Each is in
  // e-/s, about as large as its error may be. The noise model allows for that error.
  std::size_t drift_terms = 0;
  const double* drift = nullptr;  // (cadences, drift_terms)
};

struct SearchOptions {
  double min_period = 0.3;               // days
  double max_period = 0;                 // 0: the length of the data
  double false_alarm = 0.01;             // the largest that is reported
  int threads = 1;                       // the result does not depend on it
  std::function<bool(double)> progress;  // as in Options

  // The star's mean density in the Sun's, for which further durations are tried; 0 if unknown.
  double density = 0;
  std::array<double, 2> limb_darkening{0.4, 0.26};  // quadratic
};

// A train of dips, or a single one, whose period is 0. It is not vetted. Times are in days.
struct Detection {
  double t0 = 0, t0_err = 0;  // mid-transit, in the middle of the data
  double period = 0, period_err = 0;
  double duration = 0, duration_err = 0;  // from first to fourth contact
  double depth = 0, depth_err = 0;        // at mid-transit, as a fraction of the light
  double impact = 0;                      // of the fitted shape; only a strong signal shows it
  double snr = 0;
  double false_alarm = 1;    // the chance that this star's noise gives as good a signal anywhere
  std::size_t transits = 0;  // that have data
};

// Searches for transits, marginalised over the PLD weights and the star's variability. Returns up
// to twelve trains, and single events, strongest first. Strong signals beyond the range of periods
// are taken out, unlisted.
EVEREST_API std::vector<Detection> search(const std::vector<Season>& seasons,
                                          const SearchOptions& options = {});

struct LinearFit {
  std::vector<double> coefficients;  // (columns)
  std::vector<double> covariance;    // (columns, columns)
};

namespace detail {
struct LikelihoodTerms;
}

// The likelihood of any model of the target's flux, marginalised over the PLD weights and the
// star's variability. It needs the seasons only while it is made, and its copies share their
// memory.
class EVEREST_API Likelihood {
 public:
  // Learns the noise. Rows that are kTransit, or in a transit shape, take no part in that.
  explicit Likelihood(const std::vector<Season>& seasons, int threads = 1);

  // (rows) Days. The rows are those that are not bad or in flares. Short cadence is in bins.
  const std::vector<double>& time() const;
  const std::vector<double>& exposure() const;

  // The log likelihood of `model` (rows), the factor on the target's own flux: 1 out of transit.
  double operator()(const double* model, std::size_t rows) const;
  // The best model of the form 1 + templates coefficients, for `templates` (rows, columns).
  LinearFit fit(const double* templates, std::size_t rows, std::size_t columns) const;

  // All that it holds, for another process. Later releases read it too.
  std::vector<double> save() const;
  static Likelihood load(const std::vector<double>& saved);

 private:
  Likelihood() = default;
  std::shared_ptr<const detail::LikelihoodTerms> terms_;
};

// CDPP in ppm of `count` good cadences, averaged `bin` at a time to reach about 30 minutes.
EVEREST_API double cdpp(const double* flux, std::size_t count, std::size_t bin = 1);

// Log likelihood of zero-mean data under the kernel plus flux_err^2, in O(count).
EVEREST_API double log_likelihood(const double* time, const double* flux, const double* flux_err,
                                  std::size_t count, const Kernel& kernel);

}  // namespace everest

#endif
