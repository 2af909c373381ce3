// Matched filters for dips and flares, at every row of the residuals.
#pragma once

#include "noise/residuals.hpp"

namespace everest::detail {

// Sigma. Noise reaches the first about once in a campaign. The second is for the wing or tail of an
// event that is already known, which has only a few trials.
constexpr double kStandsOut = 4, kContinues = 2.5;
constexpr double kLongestDip = 1.0;  // days: a transit of a giant

// The boxes by their width, and then the flares.
std::vector<Filter> filters_for(const Residuals& residuals);

class Responses {
 public:
  Responses(const Residuals& residuals, const Mask& left_out, const std::vector<Filter>& filters);

  // As a dip or as a flare; 0 if the filter is not of that kind, or does not fit in at that row.
  double snr(Index row, Index f, bool dip) const {
    if (row < 0 || row >= snr_.rows()) return 0;
    return dip ? -snr_(row, f) * (filters_[f].decay == 1) : snr_(row, f);
  }
  double flare(Index row, Index& best) const;  // the snr of the best that starts at a row
  double threshold(Index f) const { return thresholds_[f]; }
  bool any_stands_out(Index row) const { return loudest_[row] > kStandsOut; }

  Index next_kept(Index row) const;  // that is not left out
  bool at_gap(Index row, Index width) const {
    return row == 0 || reach_[row - 1] == 1 || reach_[row] == width;
  }

 private:
  // (1 + kErrorDraws, n + 1) Of K^-1 times the residuals, faded, from each row to the end.
  using Sums = Eigen::Array<double, 1 + kErrorDraws, Eigen::Dynamic>;
  // `own` (n + 1) is the first row of `sums`.
  void respond(Index f, const Sums& sums, const Eigen::ArrayXd& own,
               Eigen::Ref<const Eigen::ArrayXd> variances, double white);

  const std::vector<Filter>& filters_;
  Eigen::ArrayXd kept_;             // (n) 1, or 0 if left out
  Eigen::ArrayXd since_, reach_;    // (n) the rows from the last gap, and to the next
  std::vector<double> thresholds_;  // (filters)
  Eigen::ArrayXXd snr_;             // (n, filters) positive for a brightening
  Eigen::ArrayXd loudest_;          // (n) of either sign
};

}  // namespace everest::detail
