#include "noise/periodic_dips.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

constexpr double kSignificant = 7.1;  // sigma: the Kepler pipeline's threshold (Jenkins 2002)
// Shares of the period. A sine fits a box that is wider than the first as well as a box does.
constexpr double kWidestCore = 0.3, kWidestReach = 0.5;
constexpr double kSlot = 0.01, kLongestCore = 0.4;  // days; longer dips stand out one by one

// Of the dips `box` (n), under the error of what was removed too.
double dip_snr(const Residuals& residuals, const Process& process, const Mask& box) {
  const Vector shape = box.cast<double>(), solved = process.solve(shape);
  const Vector sums = residuals.values.transpose() * solved;
  return -sums[0] / std::sqrt(solved.dot(shape) + sums.tail(kErrorDraws).squaredNorm() + 1e-300);
}

// Folds K^-1 times the residuals. The variance of a box's sum is taken to be its rows times what
// one row has in a box of that length.
class Fold {
 public:
  Fold(const Residuals& residuals, const Mask& left_out, const Process& process)
      : start_(residuals.time[0]) {
    const Rows rows = rows_where(residuals.size(), [&](Index i) { return !left_out[i]; });
    elapsed_ = take(residuals.time, rows).array() - start_,
    values_ = take(process.solve(residuals.values.col(0)), rows);
    for (double days = std::min(residuals.exposure, kLongestCore); days <= kLongestCore;
         days *= 1.3) {
      const Index width =
          std::clamp<Index>(std::lround(days / residuals.exposure), 1, length(rows) / 2);
      Vector each(15);
      for (Index k = 0; k < each.size(); ++k)
        each[k] =
            process.quadratic(rows[k * (length(rows) - width) / each.size()], Vector::Ones(width));
      boxes_.push_back({days, median(each) / width});
    }
  }

  void improve(PeriodicDips& best, double period) const {
    const Index slots = std::lround(std::max(period / kSlot, 40.0));
    Vector sums = Vector::Zero(2 * slots + 1), counts = sums;  // two turns, so that a box can wrap
    for (Index i = 0; i < values_.size(); ++i) {
      const double cycles = elapsed_[i] * (1 / period);
      const Index slot = 1 + static_cast<Index>((cycles - static_cast<Index>(cycles)) * slots);
      sums[slot] -= values_[i], counts[slot] += 1;
    }
    for (Vector* both : {&sums, &counts}) {
      both->tail(slots) = both->segment(1, slots);
      for (Index j = 1; j < both->size(); ++j) (*both)[j] += (*both)[j - 1];
    }
    for (const auto& [days, variance] : boxes_) {
      if (days > kWidestCore * period) break;
      const Index width = std::max<Index>(std::lround(days / period * slots), 1);
      const auto in_box = [&](const Vector& a) {
        return (a.segment(width, slots) - a.head(slots)).array();
      };
      const Eigen::ArrayXd squares = in_box(sums) * in_box(sums).abs() / (in_box(counts) + 1);
      if (!(squares.maxCoeff() > best.snr * best.snr * variance)) continue;
      Index first = 0;
      const double snr = std::sqrt(squares.maxCoeff(&first) / variance),
                   half = width * period / slots / 2;
      best = {start_ + first * period / slots + half, period, half, half, snr};
    }
  }

 private:
  double start_;
  Vector elapsed_, values_;
  std::vector<std::array<double, 2>> boxes_;  // days, and the variance for each row
};

}  // namespace

Mask PeriodicDips::within(const Vector& time, double days) const {
  const Eigen::ArrayXd cycles = (time.array() - t0) / period;
  return (cycles - cycles.round()).abs() * period <= days;
}

std::optional<PeriodicDips> find_periodic_dips(const Residuals& residuals, const Mask& left_out,
                                               const Process& process,
                                               const std::vector<double>& frequencies,
                                               double rival) {
  const double span = residuals.time[residuals.size() - 1] - residuals.time[0];
  const Fold fold(residuals, left_out, process);
  PeriodicDips best{0, 0, 0, 0, 0.6 * std::max(kSignificant, rival)};
  const auto scan = [&](double period, double days, int steps) {  // by which the last dip moves
    if (period < std::max(6 * kSlot, 4 * residuals.exposure) || period > span / 2.5) return;
    for (int step = -steps; step <= steps; ++step)
      fold.improve(best, period * (1 + step * days / span));
  };
  for (const double frequency : frequencies)
    scan(1 / frequency, std::min(2 * kSlot, 0.05 / frequency), 3);
  if (best.period == 0) return {};
  const double period = best.period;
  for (const double factor : {0.5, 2.0, 1 / 3.0, 3.0}) scan(factor * period, kSlot, 2);
  scan(best.period, best.core / 8, 8);

  best.snr = dip_snr(residuals, process, best.within(residuals.time, best.core));
  best.reach = std::min(1.25 * best.core + residuals.exposure / 2, kWidestReach * best.period / 2);
  if (!(best.snr > rival) || !confirm(best, residuals, left_out)) return {};
  return best;
}

bool confirm(PeriodicDips& dips, const Residuals& residuals, const Mask& left_out) {
  constexpr double kWing = 3;  // sigma
  const Vector& time = residuals.time;
  const Mask core = dips.within(time, dips.core);
  Mask covered = dips.within(time, dips.reach);
  if ((covered && !left_out).count() > spare_rows(left_out) ||
      !(dip_snr(residuals, residuals.process(left_out || (covered && !core)), core) > kSignificant))
    return false;
  for (double wider; (wider = 1.15 * dips.reach) < kWidestReach * dips.period / 2;
       dips.reach = wider) {
    const Mask wings = dips.within(time, wider) && !covered, without = left_out || covered;
    if (wings.count() > spare_rows(without) ||
        !(dip_snr(residuals, residuals.process(without), wings) > kWing))
      break;
    covered = covered || wings;
  }
  return true;
}

}  // namespace everest::detail
