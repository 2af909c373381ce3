// The noise model's public functions: they check their arguments and call the parts.
#include <algorithm>

#include "checks.hpp"
#include "internal.hpp"
#include "noise/likelihood.hpp"
#include "noise/trend.hpp"

namespace everest {
namespace {

using detail::require;

void check_rows(const Likelihood& likelihood, const double* values, std::size_t rows,
                const char* name) {
  if (values && rows == likelihood.time().size()) return;  // a message for each call would be slow
  require(false, std::string(name) + " has " + std::to_string(values ? rows : 0) +
                     " rows, but must have one for each of the likelihood's " +
                     std::to_string(likelihood.time().size()) + " times");
}

}  // namespace

Likelihood::Likelihood(const std::vector<Season>& seasons, int threads) {
  detail::check_threads(threads);
  detail::Workers workers(threads);
  const detail::NoiseModel model(detail::all_stretches(detail::checked(seasons), workers, 0),
                                 workers);
  terms_ = std::make_shared<detail::LikelihoodTerms>(model);
}

const std::vector<double>& Likelihood::time() const { return terms_->time; }
const std::vector<double>& Likelihood::exposure() const { return terms_->exposure; }
std::vector<double> Likelihood::save() const { return terms_->saved(); }

Likelihood Likelihood::load(const std::vector<double>& saved) {
  Likelihood likelihood;
  likelihood.terms_ = std::make_shared<detail::LikelihoodTerms>(saved);
  return likelihood;
}

double Likelihood::operator()(const double* model, std::size_t rows) const {
  check_rows(*this, model, rows, "the model");
  return terms_->log_likelihood(model);
}

LinearFit Likelihood::fit(const double* templates, std::size_t rows, std::size_t columns) const {
  require(columns > 0, "there are no templates");
  check_rows(*this, templates, rows, "each template");
  return terms_->fit(detail::Matrix(detail::Matrix::Map(templates, columns, rows).transpose()));
}

std::vector<double> detail::stellar_trend(const double* time, const double* flux,
                                          const double* flux_err, const std::uint8_t* flags,
                                          std::size_t count) {
  const Vector t = finite_vector(time, count, "time");
  require(std::is_sorted(t.begin(), t.end()), "the times must be in ascending order");
  Mask good(count), transits(count);
  for (std::size_t i = 0; i < count; ++i) {
    good[i] = !(flags[i] & (kBad | kMissing)) && std::abs(flux[i]) < 1e30 && flux_err[i] > 1e-30 &&
              flux_err[i] < 1e30;
    transits[i] = flags[i] & kTransit;
  }
  Workers workers(1);
  const Vector trend = stellar_trend(t, Vector::Map(flux, count), Vector::Map(flux_err, count),
                                     good, transits, workers);
  return {trend.begin(), trend.end()};
}

}  // namespace everest
