#include "transits/spikes.hpp"

#include <algorithm>
#include <cmath>

#include "numerics/statistics.hpp"

namespace everest::detail {

Distrust distrust(const Vector& residual, const Vector& sigma, double exposure) {
  constexpr double kFlare = 4, kLone = 3;      // sigma
  constexpr double kDays = 2, kChance = 1.25;  // their median scatter exceeds the usual by so much
  const Index n = residual.size();
  Vector score = residual.cwiseQuotient(sigma);
  const Index window = std::max<Index>(std::lround(kDays / exposure), 97);
  const Vector local = (1.4826 / kChance * running_median(score.cwiseAbs(), window)).cwiseMax(1);
  score.array() /= local.array();

  Distrust out{local.cwiseAbs2(), Vector::Zero(n)};
  bool flaring = false;
  for (Index i = 0; i < n; ++i) {
    flaring = score[i] > (flaring ? 1.5 : kFlare);  // a flare's tail would leave a dip behind it
    if (flaring) out.factor[i] = kIgnored;
    const double beside = std::min(i ? score[i - 1] : 0, i + 1 < n ? score[i + 1] : 0);
    if (score[i] < -kLone && beside > std::min(score[i] / 5, -1.5))
      out.excess[i] = (score[i] + kLone) * local[i] * sigma[i];
  }
  return out;
}

}  // namespace everest::detail
