// Robust statistics and filters of a light curve.
#pragma once

#include "numerics/linalg.hpp"

namespace everest::detail {

constexpr Index kFilterWindow = 49;  // long cadences: one day
constexpr Index kCdppWindow = 13;    // long cadences: 6.5 hours

double median(Vector values);               // 0 if there are none
double robust_sigma(const Vector& values);  // 1.4826 times the median absolute deviation
double robust_rms(const Vector& values);    // the same about 0
double deviation(const Vector& values);     // standard deviation about the mean

// Second-order Savitzky-Golay filter; the ends take the fit to the first and last window.
Vector savitzky_golay(const Vector& y, Index window = kFilterWindow);
Matrix savitzky_golay_at(View a, const Rows& rows);  // (rows, m) of each column, at those alone
Vector running_median(const Vector& y, Index window);

// Means of `size` values at a time; a last, incomplete bin is dropped.
Vector bin_means(const Vector& y, Index size);

// Linear interpolation of (x, y) at `at`, both ascending; constant beyond the ends.
Vector interpolate(const Vector& x, const Vector& y, const Vector& at);

// The paper's proxy CDPP, in ppm of the median flux.
double proxy_cdpp(const Vector& flux, Index bin);

}  // namespace everest::detail
