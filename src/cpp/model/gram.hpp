// The PLD covariance sum_n lambda_n X_n X_n^T, without ever forming the design matrices X_n.
//
// With X the fractional pixel fluxes and P_m = (X^m)(X^m)^T, powers and products of P being
// elementwise, Newton's identities sum over all monomials of each order:
//   X_1 X_1^T = P_1,  X_2 X_2^T = (P_1^2 + P_2) / 2,  X_3 X_3^T = (P_1^3 + 3 P_1 P_2 + 2 P_3) / 6.
// Neighbours have no cross terms and add (N^n)(N^n)^T. The cost is linear in the pixel count.
#pragma once

#include <array>
#include <cstdint>

#include "numerics/linalg.hpp"
#include "numerics/workers.hpp"

namespace everest::detail {

constexpr int kOrders = 3;
// Rows of the covariance to ask for at a time: their regressors then stay in the cache for all
// powers.
constexpr Index kBand = 240;

// Prior variances of the weights at each order, (e-/s)^2.
struct Priors {
  std::array<double, kOrders> own{}, neighbor{};
  std::array<Index, kOrders> dropped{};  // of the neighbours' last columns, at each order

  void set(int order, double lambda) { own[order] = neighbor[order] = lambda; }
  static Priors unit(int order) {
    Priors priors;
    priors.set(order, 1);
    return priors;
  }
};

class Regressors {
 public:
  // Fractional fluxes of the target (n, pixels) and of its neighbours (n, their pixels).
  Regressors(Matrix own, Matrix neighbor) : own_(std::move(own)), neighbor_(std::move(neighbor)) {}

  Index rows() const { return own_.rows(); }
  Regressors subset(const Rows& rows) const;  // rows in any order

  // The covariance between these cadences, from `first` on as far as `out` has rows, and the
  // other's.
  void covariance(const Regressors& other, const Priors& priors, MutableView out,
                  Index first = 0) const;
  Vector variance(const Priors& priors) const;  // its diagonal
  // The priors without the last of the neighbours' columns, as many as add `trace` to it in all.
  // Those are the faintest pixels, whose cubes cost as much as any other's and change nothing.
  Priors pruned(Priors priors, double trace) const;
  // The whole covariance times a (rows, m), exactly, without storing it.
  Matrix times(const Priors& priors, View a, Workers& workers) const;
  std::uint64_t fingerprint(const Priors& priors) const;  // a hash of all that it depends on

 private:
  // Their powers are taken when needed, which is quicker than fetching them.
  Matrix own_, neighbor_;
};

}  // namespace everest::detail
