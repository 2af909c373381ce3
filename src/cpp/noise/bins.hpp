// Short cadence is modelled in bins of about ten minutes, which bounds the cost.
#pragma once

#include "noise/residuals.hpp"

namespace everest::detail {

double usual_step(const Vector& time);  // days between cadences
double binned_exposure(double step);    // days; `step` itself if that is long enough

class Bins {
 public:
  // Of the `rows` of `time` (n), whose cadences are `step` days apart. `errors` (n) weigh them.
  Bins(const Vector& time, const Vector& errors, const Rows& rows, double step);

  Index size() const { return errors_.size(); }
  const Vector& errors() const { return errors_; }  // (bins) of the means
  const Rows& of_rows() const { return of_rows_; }  // (n) each one's bin, or the nearest before it
  Matrix means(View values) const;                  // (bins, m) from (n, m)
  Vector share(const Mask& mask) const { return means(mask.cast<double>().matrix()); }
  // (n) The rows in bins that have none of `mask` (n).
  Mask clear_of(const Mask& mask) const;

 private:
  Rows of_rows_;
  Vector weights_;  // (n) in the mean; 0 outside `rows`
  Vector errors_;
};

// The rows of a short cadence `flux` (n) without those that stand alone far from the ones around.
Rows without_spikes(const Vector& flux, const Vector& errors);

}  // namespace everest::detail
