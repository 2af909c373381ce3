// Fisher scoring. One pass of the filter takes the kernel, and beside it one with each parameter
// nudged, which gives the gradient and the information matrix.
#include "noise/residuals.hpp"

#include <algorithm>

#include "numerics/statistics.hpp"

namespace everest::detail {
namespace {

constexpr int kParameters = 5;
using Logs = Eigen::Array<double, kParameters, 1>;  // of the kernel's members, in their order
using Kernels = Eigen::Array<double, 8, 1>;         // each nudged in turn, then three times not

struct Score {
  double cost;  // minus the log likelihood, but for a constant
  Vector gradient;
  Matrix information;
};

Score score_at(const Logs& logs, const Residuals& data, const Mask& left_out) {
  constexpr double kNudge = 0.004;
  // Beyond 4 sigma the cost grows as a logarithm, so that what is left of an event bends nothing.
  constexpr double kTail = 16;
  const auto nudged = [&](int j) {
    Kernels values = Kernels::Constant(std::exp(logs[j]));
    values[j] *= std::exp(kNudge);
    return values;
  };
  const KernelOf<Kernels> kernel{nudged(0), nudged(1), nudged(2), nudged(3), nudged(4)};
  const Kernels zero = Kernels::Zero();
  // Draws of nothing would only cost time.
  const Index columns = data.values.rightCols(kErrorDraws).isZero(0) ? 1 : 1 + kErrorDraws;
  std::vector<State<Kernels>> states(columns, {zero, zero, zero});
  Gains<Kernels> gains(kernel);
  Transition<Kernels> move(kernel, kForgotten);
  State<Kernels> gain;
  Kernels cost = zero, precisions = Kernels::Ones();
  Eigen::Array<double, 8, kParameters> information = Eigen::Array<double, 8, kParameters>::Zero();
  const auto inform = [&](const Kernels& change, double weight) {
    for (int j = 0; j < kParameters; ++j) information.col(j) += (weight * change[j]) * change;
  };
  double days = 0, known = kForgotten;
  for (Index i = 0, count = 0; i < data.size(); ++i) {
    days += data.steps[i];
    if (left_out[i]) continue;
    if (std::abs(days - known) > 1e-3 * days) move = {kernel, known = days};
    days = 0;
    const Kernels precision = gains.next(move, (kernel.white * data.errors[i]).square(), gain);
    for (Index c = 0; c < columns; ++c) {
      const Kernels innovation = observe(states[c], move, gain, data.values(i, c) + 1e-100);
      Kernels square = innovation.square() * precision;
      const double weight = std::min(kTail / square[7], 1.0);
      if (weight < 1) square = kTail * (1 + (square / kTail).log());
      cost += square;
      inform(innovation - innovation[7], weight * precision[7]);
    }
    inform(precision * (1 / precision[7]) - 1, 0.5);
    precisions *= precision;  // a logarithm for each cadence would dominate
    if (++count % 8 == 0) cost -= precisions.log(), precisions = 1;
  }
  cost = (cost - precisions.log()) / 2;
  return {cost[7], (cost.head<kParameters>() - cost[7]) / kNudge,
          information.topRows<kParameters>() / (kNudge * kNudge)};
}

// The nearest minimum within the bounds, and its cost.
std::pair<Logs, double> descend(Logs logs, const Logs& low, const Logs& high,
                                const Residuals& residuals, const Mask& left_out) {
  constexpr int kMostSteps = 30;
  constexpr double kSettled = 0.1;  // gain in the log likelihood
  Score best = score_at(logs, residuals, left_out);
  double damping = 0.1;
  for (int count = 0; count < kMostSteps; ++count) {
    Matrix normal = best.information, step = -best.gradient;
    for (int j = 0; j < kParameters; ++j) {
      const bool held = step(j) < 0 ? logs[j] <= low[j] : logs[j] >= high[j];
      // No parameter moves by much over a factor of e at a time.
      normal(j, j) += held ? 1e30 : damping + std::abs(step(j)) / 2;
    }
    if (!cholesky(normal)) break;
    solve_cholesky(normal, step);
    if (!(-step.col(0).dot(best.gradient) > kSettled)) break;
    const Logs tried = (logs + step.array().min(1.5).max(-1.5)).max(low).min(high);
    if (Score next = score_at(tried, residuals, left_out); next.cost < best.cost) {
      logs = tried, best = std::move(next), damping = std::max(damping / 8, 0.1);
    } else {
      damping =
          4 * std::max(damping, std::abs(step.col(0).dot(best.gradient)) / step.squaredNorm());
    }
  }
  return {logs, best.cost};
}

}  // namespace

NoiseKernel fit_noise_kernel(const Residuals& residuals, const Mask& left_out) {
  // Days. What is faster than this counts as noise, which `flat` keeps, as it must keep transits.
  constexpr double kFastest = 0.25, kSlowest = 200;
  const NoiseKernel& start = residuals.kernel;
  // The amplitudes can neither fade beyond return, nor leave the white noise to rounding.
  const double sigma = median(residuals.errors), noise = sigma * start.white;
  const double brief = std::min(residuals.exposure, kFastest);
  const Logs low = (Logs() << 0.1, 0.1 * noise, kFastest, 0.03 * noise, brief).finished().log();
  const Logs high = (Logs() << 1e8, 3e4 * noise, kSlowest, 3e4 * noise, kFastest).finished().log();
  Logs logs;
  logs << start.white, start.amplitude, start.timescale, start.red, start.red_timescale;
  logs = logs.log().max(low).min(high);

  auto best = descend(logs, low, high, residuals, left_out);
  // The correlated noise may have taken on the star's slow changes, which is a maximum of its own.
  if (best.first[3] > std::log(noise)) {
    logs = best.first;
    logs[1] = logs[3] + 1, logs[2] = 0, logs[3] = std::log(noise / 3), logs[4] = low[4];
    const auto other = descend(logs.max(low).min(high), low, high, residuals, left_out);
    if (other.second < best.second) best = other;
  }
  const Logs found = best.first.exp();
  return {found[0], found[1], found[2], found[3], found[4]};
}

}  // namespace everest::detail
