#include "checks.hpp"

#include "masking/segments.hpp"

namespace everest::detail {

void check_order(int order) {
  require(order >= 1 && order <= kOrders,
          "pld_order is " + std::to_string(order) + ", but must be 1, 2 or 3");
}

void check_threads(int threads) {
  require(threads >= 1, "threads is " + std::to_string(threads) + ", but must be at least 1");
}

void check_kernel(const Kernel& kernel) {
  require(kernel.white >= 0 && kernel.white < 1e40 && kernel.amplitude >= 0 &&
              kernel.amplitude < 1e40 && kernel.timescale > 1e-30 && kernel.timescale < 1e30,
          "the kernel needs a finite white term and amplitude >= 0, and a finite timescale > 0");
}

static void check_priors(const std::vector<double>& lambdas, const Hyperparameters& hyper) {
  require(lambdas.size() == hyper.breakpoints.size() * hyper.pld_order,
          "lambda must have one value for each segment and order: the breakpoints make " +
              std::to_string(hyper.breakpoints.size()) + " segments and there are " +
              std::to_string(hyper.pld_order) + " orders, but lambda has " +
              std::to_string(lambdas.size()) +
              " values. Give it a row for each segment, or de-trend with these breakpoints");
  for (const double lambda : lambdas)
    require(lambda >= 0 && lambda < 1e100, "lambda must be finite and not negative");
}

Vector finite_vector(const double* values, std::size_t count, const std::string& name) {
  require(values && count > 0, name + " is empty");
  const Vector copy = Eigen::Map<const Vector>(values, static_cast<Index>(count));
  require((copy.array().abs() < 1e30).all(), name + " must be finite");
  return copy;
}

Hyperparameters checked(Hyperparameters hyper, const Star& star) {
  check_order(hyper.pld_order);
  check_kernel(hyper.kernel);
  hyper.breakpoints = complete_breakpoints(hyper.breakpoints, star.cadences);
  check_priors(hyper.lambda, hyper);
  if (!hyper.neighbor_lambda.empty()) check_priors(hyper.neighbor_lambda, hyper);
  require(hyper.noise_scale > 1e-3 && hyper.noise_scale < 1e9, "noise_scale is out of range");
  if (!hyper.stellar_model.empty()) {
    require(hyper.stellar_model.size() == star.cadences,
            "stellar_model must have one value for each cadence");
    finite_vector(hyper.stellar_model.data(), star.cadences, "stellar_model");
  }
  return hyper;
}

std::vector<Season> checked(std::vector<Season> seasons) {
  require(!seasons.empty(), "there is no season");
  for (Season& season : seasons) {
    require(season.crowding > 1e-3 && season.crowding <= 1, "crowding must be from 0.001 to 1");
    season.hyperparameters = checked(season.hyperparameters, season.star);
    if (season.drift_terms)
      finite_vector(season.drift, season.star.cadences * season.drift_terms, "drift");
  }
  return seasons;
}

}  // namespace everest::detail
