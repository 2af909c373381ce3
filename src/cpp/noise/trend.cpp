#include "noise/trend.hpp"

#include "noise/bins.hpp"
#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

LightCurve plain_curve(const Vector& flux, const Vector& error) {
  const Vector none = Vector::Zero(flux.size());
  return {flux, error, Matrix::Zero(flux.size(), kErrorDraws), none, none};
}

}  // namespace

Vector stellar_trend(const Vector& time, const Vector& flux, const Vector& error, const Mask& good,
                     const Mask& transits, Workers& workers) {
  constexpr Index kFewest = 10;  // rows or bins, below which the trend is their median
  const Rows rows = rows_where(time.size(), [&](Index i) { return good[i]; });
  const double level = median(take(flux, rows));
  if (length(rows) < kFewest || !(level > 0)) return Vector::Constant(time.size(), level);

  const Vector seen = take(time, rows), values = take(flux, rows) / level,
               errors = take(error, rows) / level;
  const Mask known = take(transits.cast<double>(), rows).array() > 0;
  const double step = usual_step(seen), exposure = binned_exposure(step);
  Variability star(seen, steps_between(seen), step, known);
  const Bins bins(seen, errors, exposure > step ? without_spikes(values, errors) : Rows(), step);
  if (bins.size() < kFewest) {
    star.learn(plain_curve(values, errors), workers);
  } else {
    const Vector middles = bins.means(seen);
    Variability binned(middles, steps_between(middles), exposure, bins.share(known).array() > 0);
    binned.learn(plain_curve(bins.means(values), bins.errors()), workers);
    star.learn_finer(binned, bins.of_rows(), plain_curve(values, errors), workers);
  }
  return level * interpolate(seen, star.mean(), time).array().exp();
}

}  // namespace everest::detail
