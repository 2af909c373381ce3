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
  const Index n = steps.size();
  const Eigen::ArrayXd days = steps.array().min(kForgotten);
  const Eigen::ArrayXd memory = (days < kForgotten).cast<double>();
  const Eigen::ArrayXd x = std::sqrt(3.0) / kernel.timescale * days;
  const Eigen::ArrayXd decay = memory * (-memory * x).exp();
  const Eigen::ArrayXd fade = memory * (-memory * days / kernel.red_timescale).exp();
  Gains<double> gains(kernel);
  steps_.reserve(n);
  for (Index i = 0; i < n; ++i) {
    const Transition<double> move(x[i], decay[i], fade[i]);
    State<double> gain;
    const double precision = gains.next(move, variance[i], gain);
    steps_.push_back({move, gain, std::sqrt(precision)});
  }
  // The form F goes back by a row as T^T ((I - g h^T)^T F (I - g h^T) + weight^2 h h^T) T, for the
  // transition T, the gain g, and h = (1, 0, 1). Its elements are by value, slope and red.
  double vv = 0, vs = 0, vr = 0, ss = 0, sr = 0, rr = 0;
  for (Index i = n - 1; i >= 0; --i) {
    tails_[i] = {vv, 2 * vs, 2 * vr, ss, 2 * sr, rr};
    const auto& [move, gain, weight] = steps_[i];
    const State<double> u = tail_times(gain, tails_[i]);
    const double own =
        weight * weight + u.value * gain.value + u.slope * gain.slope + u.red * gain.red;
    vv += own - 2 * u.value, vr += own - u.value - u.red, rr += own - 2 * u.red;
    vs -= u.slope, sr -= u.slope;
    double sv = vs;
    move.apply_transposed(vv, sv), move.apply_transposed(vs, ss);
    move.apply_transposed(vv, vs), move.apply_transposed(sv, ss);
    move.apply_transposed(vr, sr);
    vr *= move.fade, sr *= move.fade, rr *= move.fade * move.fade;
  }
}

State<double> Process::tail_times(const State<double>& s, const std::array<double, 6>& form) {
  return {form[0] * s.value + (form[1] * s.slope + form[2] * s.red) / 2,
          form[3] * s.slope + (form[1] * s.value + form[4] * s.red) / 2,
          form[5] * s.red + (form[2] * s.value + form[4] * s.slope) / 2};
}

// The filter's answers to a 1 in each of the last rows go side by side.
Process::Band Process::band() const {
  using Answers = Side<kBand>;
  Band out(kBand, size());
  // Each row has its place in these, which are 0 until it comes.
  Eigen::ArrayXXd states = Eigen::ArrayXXd::Zero(size() + kBand, 3);
  Answers newest = Answers::Zero();
  newest[kBand - 1] = 1;
  for (Index i = 0; i < size(); ++i) {
    const auto& [move, gain, weight] = steps_[i];
    auto kept = states.middleRows<kBand>(i);
    State<Answers> state{kept.col(0), kept.col(1), kept.col(2)};
    const Answers innovation = observe(state, move, gain, newest);
    kept.col(0) = state.value, kept.col(1) = state.slope, kept.col(2) = state.red;
    const State<double> u = tail_times(gain, tails_[i]);  // the newest one's state is the gain
    out.col(i) = weight * weight * innovation + u.value * state.value + u.slope * state.slope +
                 u.red * state.red;
  }
  return out;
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
      move.apply_transposed(value, slope);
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

Eigen::ArrayXXd Process::sliding_quadratics(const std::vector<Filter>& filters) const {
  // Templates that start in a row go side by side, for which each of a step's numbers is a column.
  constexpr int kSide = 16;  // enough to hide the time that each step waits for the one before
  using Many = Side<kSide>;
  Index widest = 0;
  for (const Filter& filter : filters) widest = std::max(widest, filter.width);
  Eigen::ArrayXXd table(size() + widest + kSide, 13);
  table.bottomRows(widest + kSide) = 0;
  for (Index i = 0; i < size(); ++i) {
    const auto& [move, gain, weight] = steps_[i];
    table.row(i).head<7>() << move.x, move.decay, move.fade, gain.value, gain.slope, gain.red,
        weight;
    table.row(i).tail<6>() = Side<6>::Map(tails_[i].data());
  }
  Eigen::ArrayXXd out(size() + kSide, length(filters));
  for (Index first = 0; first < size(); first += kSide) {
    for (Index f = 0; f < length(filters);) {
      const double decay = filters[f].decay;
      Many sum = Many::Zero();
      State<Many> state{sum, sum, sum};
      double value = 1;
      for (Index row = first; f < length(filters) && filters[f].decay == decay;
           ++row, value *= decay) {
        const auto at = [&](Index column) -> Many { return Many::Map(&table(row, column)); };
        const Transition<Many> move(at(0), at(1), at(2));
        sum += (at(6) * observe(state, move, {at(3), at(4), at(5)}, value)).square();
        if (row - first + 1 < filters[f].width) continue;
        out.col(f++).segment<kSide>(first) =
            sum + tail_sum(state, {at(7), at(8), at(9), at(10), at(11), at(12)});
      }
    }
  }
  for (Index f = 0; f < length(filters); ++f)
    out.col(f).tail(std::min(filters[f].width + kSide - 1, out.rows())) = 0;
  return out;
}

}  // namespace everest::detail
