// The model is trained on two thirds of a segment's unmasked cadences, and judged on the rest.
#pragma once

#include "model/problem.hpp"

namespace everest::detail {

constexpr Index kFolds = 3;

class Folds {
 public:
  // `rows` of the light curve are those of the regressors; `flags` (n) picks the unmasked ones.
  Folds(const Problem& problem, const Rows& rows, const Flags& flags, const Kernel& kernel);

  struct Fold {
    Index begin, size;  // the held-out third, among the unmasked cadences
  };
  Fold operator[](Index fold) const {
    const Index n = flux_.size(), begin = n * fold / kFolds;
    return {begin, n * (fold + 1) / kFolds - begin};
  }

  // For models (rows, kFolds * m), column kFolds * i + f being trained in fold f: the scatter
  // (m, kFolds) in ppm that each leaves in its held-out third, once the GP's prediction is removed.
  Matrix scatter(const Matrix& models) const;

  const Rows& unmasked() const { return unmasked_; }  // positions in `rows`
  const Vector& flux() const { return flux_; }        // (unmasked) about its median
  const Matern& noise() const { return noise_; }      // of the same
  double noise_variance() const { return noise_variance_; }

 private:
  Rows unmasked_;
  Vector flux_, variance_;
  Matern noise_;
  double to_ppm_, noise_variance_;
};

}  // namespace everest::detail
