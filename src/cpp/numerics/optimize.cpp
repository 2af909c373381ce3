#include "numerics/optimize.hpp"

#include <algorithm>
#include <cmath>

namespace everest::detail {
namespace {

Minimum evaluate(const Objective& objective, const Vector& point) {
  const double value = objective(point);
  return {point, std::isnan(value) ? kInfinity : value};
}

bool lower(const Minimum& a, const Minimum& b) { return a.value < b.value; }

// Walks downhill in whole steps along the unit vector `direction`, then in ever halved ones.
// Validation scatter is a median and so not smooth, which rules out parabolic interpolation.
Minimum line_search(const Objective& objective, Minimum best, const Vector& direction, double step,
                    double resolution) {
  constexpr int kLongestWalk = 20;
  for (double size = step; size >= resolution; size /= 2) {
    for (const double sign : {1.0, -1.0}) {
      int moves = 0;
      while (moves < (size == step ? kLongestWalk : 1)) {
        Minimum next = evaluate(objective, best.point + sign * size * direction);
        if (!lower(next, best)) break;
        best = std::move(next);
        ++moves;
      }
      if (moves > 0) break;
    }
  }
  return best;
}

}  // namespace

Minimum nelder_mead(const Objective& objective, const Vector& start, double step, double tolerance,
                    int most_evaluations) {
  const Index n = start.size();
  const auto at = [&](const Vector& point) {
    --most_evaluations;
    return evaluate(objective, point);
  };
  std::vector<Minimum> simplex{at(start)};
  for (Index i = 0; i < n; ++i) simplex.push_back(at(start + step * Vector::Unit(n, i)));
  for (;;) {
    std::stable_sort(simplex.begin(), simplex.end(), lower);
    Minimum& worst = simplex[n];
    if (most_evaluations <= 0 || worst.value - simplex[0].value < tolerance) return simplex[0];
    Vector centre = Vector::Zero(n);
    for (Index i = 0; i < n; ++i) centre += simplex[i].point / n;
    const Vector away = centre - worst.point;
    const Minimum reflected = at(centre + away);
    if (lower(reflected, simplex[0])) {
      worst = std::min(reflected, at(centre + 2 * away), lower);
    } else if (lower(reflected, simplex[n - 1])) {
      worst = reflected;
    } else {
      const Minimum contracted = at(centre + (lower(reflected, worst) ? 0.5 : -0.5) * away);
      if (contracted.value < std::min(reflected.value, worst.value)) {
        worst = contracted;
      } else {
        for (Index i = 1; i <= n; ++i) simplex[i] = at((simplex[0].point + simplex[i].point) / 2);
      }
    }
  }
}

Minimum powell(const Objective& objective, const Vector& start, double step, double resolution,
               int most_rounds) {
  Matrix directions = Matrix::Identity(start.size(), start.size());
  Minimum best = evaluate(objective, start);
  for (int round = 0; round < most_rounds; ++round) {
    const Vector origin = best.point;
    Vector gain(start.size());
    for (Index i = 0; i < start.size(); ++i) {
      const double before = best.value;
      best = line_search(objective, best, directions.col(i), step, resolution);
      gain[i] = best.value < before ? before - best.value : 0;
    }
    if ((best.point - origin).norm() < resolution / 2) break;
    // The net move replaces the direction that made most of it, which keeps the set independent.
    Index replaced = 0;
    gain.maxCoeff(&replaced);
    directions.col(replaced) = (best.point - origin).normalized();
    best = line_search(objective, best, directions.col(replaced), step, resolution);
  }
  return best;
}

std::vector<Vector> scattered_starts(const Vector& centre, double spread, int count) {
  // The engine's output is fixed by the standard; that of the distributions is not.
  std::mt19937_64 engine(0);
  std::vector<Vector> starts(count, centre);
  for (int i = 1; i < count; ++i)
    for (double& x : starts[i]) x += spread * (static_cast<double>(engine() >> 11) * 0x1p-52 - 1);
  return starts;
}

Minimum lowest(const std::vector<Minimum>& minima) {
  return *std::min_element(minima.begin(), minima.end(), lower);
}

}  // namespace everest::detail
