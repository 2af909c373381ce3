#include "noise/process.hpp"

#include <algorithm>

namespace everest::detail {
namespace {

// The recursions are serial in time, so columns go through them side by side.
template <int kWidth>
using Side = Eigen::Array<double, kWidth, 1>;

// Calls run(zero, from, to) for groups of the columns. A short last group repeats its last column.
template <class Run>
Matrix by_groups(View a, Run run) {
  Matrix out(a.rows(), a.cols());
  const auto group = [&](auto zero, Index first) {
    std::array<const double*, decltype(zero)::SizeAtCompileTime> from;
    std::array<double*, decltype(zero)::SizeAtCompileTime> to;
    for (Index j = 0; j < zero.size(); ++j) {
      const Index column = std::min(first + j, a.cols() - 1);
      from[j] = a.data() + column * a.outerStride(), to[j] = out.data() + column * out.rows();
    }
    run(zero, from, to);
  };
  if (a.cols() == 1) group(Side<1>::Zero().eval(), 0);
  for (Index first = 0; a.cols() > 1 && first < a.cols(); first += 8)
    group(Side<8>::Zero().eval(), first);
  return out;
}

}  // namespace

Vector steps_between(const Vector& time) {
  constexpr double kGap = 0.5;  // days: long enough for the spacecraft to turn away and cool
  Vector steps = Vector::Constant(time.size(), kForgotten);
  for (Index i = 1; i < time.size(); ++i)
    if (time[i] - time[i - 1] <= kGap) steps[i] = time[i] - time[i - 1];
  // Data whose very cadence is that long have no such gaps.
  if (2 * (steps.array() == kForgotten).count() > time.size() + 1)
    steps.tail(time.size() - 1) = time.tail(time.size() - 1) - time.head(time.size() - 1);
  return steps;
}

Process::Process(const Vector& steps, const Vector& variance, const NoiseKernel& kernel)
    : variance_(variance), red_variance_(kernel.red * kernel.red), tails_(steps.size()) {
  Gains<double> gains(kernel);
  steps_.reserve(steps.size());
  for (Index i = 0; i < steps.size(); ++i) {
    Step step{{kernel, steps[i]}, {}, 0};
    step.weight = std::sqrt(gains.next(step.move, variance[i], step.gain));
    steps_.push_back(step);
  }
  Eigen::Matrix3d form = Eigen::Matrix3d::Zero(), move;
  const Eigen::RowVector3d seen(1, 0, 1);
  for (Index i = size() - 1; i >= 0; --i) {
    tails_[i] = {form(0, 0), 2 * form(0, 1), 2 * form(0, 2),
                 form(1, 1), 2 * form(1, 2), form(2, 2)};
    const auto& [by, gain, weight] = steps_[i];
    const double turn = by.decay * by.x;
    move << by.decay + turn, turn, 0, -turn, by.decay - turn, 0, 0, 0, by.fade;
    const Eigen::RowVector3d predicted = seen * move;
    move -= Eigen::Vector3d(gain.value, gain.slope, gain.red) * predicted;
    form = move.transpose() * form * move + weight * weight * predicted.transpose() * predicted;
  }
}

double Process::log_determinant() const {
  double sum = 0;
  for (const Step& step : steps_) sum -= 2 * std::log(step.weight);
  return sum;
}

Matrix Process::whiten(View y) const {
  return by_groups(y, [&](auto data, const auto& from, const auto& to) {
    State<decltype(data)> state{data, data, data};
    for (Index i = 0; i < size(); ++i) {
      const Step& step = steps_[i];
      // The offset keeps the state from fading into denormal numbers, which are slow.
      for (Index j = 0; j < data.size(); ++j) data[j] = from[j][i] + 1e-100;
      data = step.weight * observe(state, step.move, step.gain, data);
      for (Index j = 0; j < data.size(); ++j) to[j][i] = data[j];
    }
  });
}

Matrix Process::whiten_transposed(View z) const {
  return by_groups(z, [&](auto result, const auto& from, const auto& to) {
    auto value = result, slope = result, red = result;
    for (Index i = size() - 1; i >= 0; --i) {  // each line of whiten(), transposed, in reverse
      const auto& [move, gain, weight] = steps_[i];
      for (Index j = 0; j < result.size(); ++j) result[j] = from[j][i];
      result = weight * result + gain.value * value + gain.slope * slope + gain.red * red;
      for (Index j = 0; j < result.size(); ++j) to[j][i] = result[j];
      value -= result;
      red = move.fade * (red - result);
      const decltype(result) change = (move.decay * move.x) * (value - slope);
      value = move.decay * value + change;
      slope = move.decay * slope + change;
    }
  });
}

// The data less the means of the two noise terms. The Matern term's own product would cancel badly.
Vector Process::smooth_part(const Vector& y) const {
  const Vector solved = solve(y);
  Vector red(size());
  double sum = 0;
  for (Index i = 0; i < size(); ++i) red[i] = sum = steps_[i].move.fade * sum + solved[i];
  sum = 0;
  for (Index i = size() - 1; i > 0; --i)
    red[i - 1] += sum = steps_[i].move.fade * (sum + solved[i]);
  return y - variance_.cwiseProduct(solved) - red_variance_ * red;
}

template <class U>
EIGEN_ALWAYS_INLINE U Process::tail_sum(const State<U>& s, const std::array<U, 6>& form) {
  return s.value * (form[0] * s.value + form[1] * s.slope + form[2] * s.red) +
         s.slope * (form[3] * s.slope + form[4] * s.red) + form[5] * s.red * s.red;
}

double Process::quadratic(Index first, Eigen::Ref<const Vector> values) const {
  if (values.size() == 0) return 0;
  State<double> state{0, 0, 0};
  double sum = 0;
  for (Index i = 0; i < values.size(); ++i) {
    const Step& step = steps_[first + i];
    const double scaled = step.weight * observe(state, step.move, step.gain, values[i] + 1e-100);
    sum += scaled * scaled;
  }
  return sum + tail_sum(state, tails_[first + values.size() - 1]);
}

Eigen::ArrayXXd Process::sliding_quadratics(const Rows& widths, double decay) const {
  // Eight templates that start in a row go side by side, for which each of a step's numbers is a
  // column.
  using Eight = Side<8>;
  Eigen::ArrayXXd table = Eigen::ArrayXXd::Zero(size() + widths.back() + 8, 13);
  for (Index i = 0; i < size(); ++i) {
    const auto& [move, gain, weight] = steps_[i];
    table.row(i).head<7>() << move.x, move.decay, move.fade, gain.value, gain.slope, gain.red,
        weight;
    table.row(i).tail<6>() = Side<6>::Map(tails_[i].data());
  }
  Eigen::ArrayXXd out(size() + 8, length(widths));
  for (Index first = 0; first < size(); first += 8) {
    Eight sum = Eight::Zero();
    State<Eight> state{sum, sum, sum};
    double value = 1;
    for (Index w = 0, row = first; w < length(widths); ++row, value *= decay) {
      const auto at = [&](Index column) -> Eight { return Eight::Map(&table(row, column)); };
      const Transition<Eight> move(at(0), at(1), at(2));
      sum += (at(6) * observe(state, move, {at(3), at(4), at(5)}, value)).square();
      if (row - first + 1 < widths[w]) continue;
      out.col(w++).segment<8>(first) =
          sum + tail_sum(state, {at(7), at(8), at(9), at(10), at(11), at(12)});
    }
  }
  for (Index w = 0; w < length(widths); ++w)
    out.col(w).tail(std::min(widths[w] + 7, out.rows())) = 0;
  return out.topRows(size());
}

}  // namespace everest::detail
