#include "noise/likelihood.hpp"

namespace everest::detail {
namespace {

// Of the saved numbers. Users' pickles hold them, so a new layout must still read this one.
constexpr double kLayout = 1;

}  // namespace

LikelihoodTerms::Part::Part(Vector all_time, Vector all_variance, const Vector& all_data,
                            double days, const NoiseKernel& process_kernel, Matrix projector,
                            double log_determinant)
    : time(std::move(all_time)),
      variance(std::move(all_variance)),
      data((variance.array() < kIgnored).select(all_data, 0)),
      exposure(days),
      kernel(process_kernel),
      covariance(Process(steps_between(time), variance, kernel), std::move(projector),
                 log_determinant),
      used(rows_where(time.size(), [&](Index i) { return variance[i] < kIgnored; })),
      solved(covariance.solve(data)) {}

LikelihoodTerms::LikelihoodTerms(const NoiseModel& model) {
  for (const NoiseModel::Part& part : model.parts())
    parts
        .emplace_back(part.time, part.variance, part.data, part.exposure, part.process_kernel,
                      part.covariance->projector(), part.covariance->log_determinant())
        .season = part.season;
  sum_up();
}

std::vector<double> LikelihoodTerms::saved() const {
  std::vector<double> out{kLayout};
  for (const Part& part : parts) {
    const Matrix& projector = part.covariance.projector();
    const NoiseKernel& k = part.kernel;
    out.insert(out.end(), {double(projector.cols()), double(projector.rows()), part.exposure,
                           part.covariance.log_determinant(), k.white, k.amplitude, k.timescale,
                           k.red, k.red_timescale});
    for (const Vector* each : {&part.time, &part.variance, &part.data})
      out.insert(out.end(), each->begin(), each->end());
    out.insert(out.end(), projector.data(), projector.data() + projector.size());
  }
  return out;
}

LikelihoodTerms::LikelihoodTerms(const std::vector<double>& saved) {
  require(saved.size() > 1 && saved[0] == kLayout,
          "this likelihood is damaged, or was saved by a later release");
  for (const double *at = &saved[1], *end = saved.data() + saved.size(); at < end;) {
    require(end - at > 9 && at[0] >= 1 && at[1] >= 1 && at[0] * (at[1] + 3) <= end - at - 9,
            "this likelihood is damaged");
    const Index n = at[0], rank = at[1];
    const double* rows = at + 9;
    parts.emplace_back(Vector::Map(rows, n), Vector::Map(rows + n, n), Vector::Map(rows + 2 * n, n),
                       at[2], NoiseKernel{at[4], at[5], at[6], at[7], at[8]},
                       Matrix::Map(rows + 3 * n, rank, n), at[3]);
    at = rows + n * (rank + 3);
  }
  sum_up();
}

void LikelihoodTerms::sum_up() {
  for (const Part& part : parts) {
    for (const Index i : part.used) time.push_back(part.time[i]), exposure.push_back(part.exposure);
    const double ignored = part.time.size() - length(part.used);
    constant -= (part.data.dot(part.solved) + part.covariance.log_determinant() -
                 ignored * std::log(kIgnored) + length(part.used) * std::log(2 * kPi)) /
                2;
  }
}

double LikelihoodTerms::log_likelihood(const double* model) const {
  double sum = constant;
  for (const Part& part : parts) {
    const double* const values = model;
    Index begin = 0, end = length(part.used);
    model += end;
    while (begin < end && values[begin] == 1) ++begin;
    while (begin < end && values[end - 1] == 1) --end;
    if (begin == end) continue;
    const Index first = part.used[begin];
    Vector change = Vector::Zero(part.used[end - 1] + 1 - first);
    for (Index i = begin; i < end; ++i) change[part.used[i] - first] = values[i] - 1;
    require(change.squaredNorm() < kInfinity, "the model holds NaN or infinity");
    sum += change.dot(part.solved.segment(first, change.size())) -
           part.covariance.quadratic(first, change) / 2;
  }
  return sum;
}

LinearFit LikelihoodTerms::fit(View templates) const {
  const Index m = templates.cols();
  require(templates.allFinite(), "the templates hold NaN or infinity");
  Matrix normal = Matrix::Zero(m, m), covariance = Matrix::Identity(m, m);
  Vector sums = Vector::Zero(m);
  Index first = 0;
  for (const Part& part : parts) {
    Matrix own = Matrix::Zero(part.time.size(), m);
    for (const Index i : part.used) own.row(i) = templates.row(first++);
    add_inner(normal, 1, own, part.covariance.solve(own));
    sums += own.transpose() * part.solved;
  }
  const Vector diagonal = normal.diagonal();
  for (Index j = 0; j < m; ++j)
    require(diagonal[j] > 0, "template " + std::to_string(j) + " is 0 at every row that is used");
  require(cholesky(normal) && (normal.diagonal().array().square() > 1e-9 * diagonal.array()).all(),
          "the templates cannot be told apart: one is a combination of the others");
  solve_cholesky(normal, covariance);
  const Vector coefficients = covariance * sums;
  return {{coefficients.begin(), coefficients.end()},
          {covariance.data(), covariance.data() + m * m}};
}

}  // namespace everest::detail
