// What the likelihood keeps of a noise model, and its algebra.
//
// For a model m of the target's flux, d = m - 1 and the data y:
//   log L = c + d^T C^-1 y - d^T C^-1 d / 2,  with  c = -(y^T C^-1 y + log det 2 pi C) / 2.
// Only the rows at which d is not 0 meet the regressors.
#pragma once

#include "noise/model.hpp"

namespace everest::detail {

struct LikelihoodTerms {
  struct Part {
    Part(Vector all_time, Vector all_variance, const Vector& all_data, double days,
         const NoiseKernel& process_kernel, Matrix projector, double log_determinant);

    Vector time, variance, data;  // (n) with the rows that are ignored
    double exposure;
    Index season = 0;  // it is not saved
    NoiseKernel kernel;
    Covariance covariance;
    Rows used;      // the rows that are not
    Vector solved;  // (n) C^-1 y
  };

  explicit LikelihoodTerms(const NoiseModel& model);
  explicit LikelihoodTerms(const std::vector<double>& saved);
  std::vector<double> saved() const;

  double log_likelihood(const double* model) const;  // (rows used)
  LinearFit fit(View templates) const;               // (rows used, m)

  std::vector<Part> parts;
  std::vector<double> time, exposure;  // (rows used) days
  double constant = 0;                 // c

 private:
  void sum_up();
};

}  // namespace everest::detail
