// One star's input, checked and prepared for the fit.
#pragma once

#include <cmath>

#include "everest/everest.hpp"
#include "model/gram.hpp"
#include "model/matern.hpp"

namespace everest::detail {

using Flags = std::vector<std::uint8_t>;

constexpr double kLongCadence = 0.0204336;  // days
constexpr Index kFewestCadences = 30;
// Matrices are kept between steps only for a star with this few segments, which bounds the memory.
constexpr Index kMostSegmentsHeld = 4;

class Problem {
 public:
  explicit Problem(const Star& star);

  // Sets `data` and `variance` to the space that these hyperparameters describe.
  void adapt(const Hyperparameters& hyper);

  // Projects the safeguards' signals out of the regressors. Their waves leave the data at `adapt`.
  void protect(const Safeguards& safeguards);

  // Adds a last term, with which a signal with the target's image changes no fraction, if that
  // image is given. `treated` (n) is the part of the relative flux that the earlier terms hold.
  void project_out_target(Safeguards& safeguards, const Vector& treated) const;

  bool image_moves() const { return star_.image_moves; }
  double sigma() const { return std::sqrt(noise_variance); }
  Index size() const { return time.size(); }
  // The target's fractional pixel fluxes (rows, pixels), brightest pixel first.
  Matrix fractions(const Rows& rows) const;
  Matrix neighbors(const Rows& rows) const;  // likewise theirs
  Index own_pixels() const { return own_pixels_usable_ && trusted_ ? length(pixel_order_) : 0; }
  Index neighbor_pixels() const { return length(neighbor_order_); }
  Vector in_given_order(const Vector& by_brightness) const;  // (pixels)
  Vector relative(const Vector& values) const;               // (n) over `level`, less 1; 0 for NaN
  Regressors regressors(const Rows& rows) const;
  Matern noise(const Rows& rows, const Kernel& kernel) const;
  // (rows, terms) The star's own terms, of which those that are not all zero are listed in `terms`.
  Matrix stellar_terms(const Rows& rows, Rows& terms) const;

  Vector time;         // (n) days
  Vector flux;         // (n) e-/s, the sum of the pixels; NaN where a pixel is missing
  Vector data;         // (n) what is fitted: the flux or level * log(flux), less any stellar model
  Vector variance;     // (n) of the data
  Rows stellar_group;  // (stellar terms)
  Flags flags;         // (n) the caller's, and kMissing
  Matrix transit_shapes;    // (n, transits)
  Matrix positions;         // (n, 2 or 0) pixels
  Matrix probes;            // (n, any) signals whose survival is asked for
  Flags events;             // (n) the flags that the safeguards fix before any clipping
  std::vector<bool> faint;  // (n) too close to zero flux to divide by; never fitted

  bool log_flux = false;
  double level = 0;           // median flux
  double noise_variance = 0;  // median variance of the flux
  Index bin = 1;              // cadences in about 30 minutes

 private:
  void sum_pixels();
  void find_faint_cadences(const Rows& usable);

  Star star_;
  // Columns in order of their sums. The pivots of the factorisation depend on rounding, so a
  // fixed order is what makes the result independent of the order in which pixels were given.
  Rows pixel_order_, neighbor_order_;
  Eigen::RowVectorXd typical_fractions_;  // (pixels) stands in at faint cadences
  bool own_pixels_usable_ = true, trusted_ = true;
  Matrix signals_, images_;  // (n, terms) and (pixels, terms): what the fractions lose
  Vector waves_;             // (n), or empty
};

// The priors of one segment.
Priors stored_priors(const Hyperparameters& hyper, Index segment);

// The rows that have none of the `excluded` flags.
Rows rows_without(const Flags& flags, int excluded);
inline Rows unflagged(const Flags& flags) { return rows_without(flags, 0xff); }
// The positions in `rows` of those that have no flag.
Rows unmasked_positions(const Rows& rows, const Flags& flags);

}  // namespace everest::detail
