#include "gram.hpp"

#include <algorithm>
#include <string_view>

namespace everest::detail {
namespace {

// All of the target's terms but P_3, as an expression in the arrays P_1 and P_2.
template <class Array>
auto newton_terms(const Array& p1, const Array& p2, const std::array<double, kOrders>& lambda) {
  return p1 * (lambda[0] + p1 * (lambda[1] / 2 + p1 * (lambda[2] / 6))) +
         p2 * (lambda[1] / 2 + p1 * (lambda[2] / 2));
}

}  // namespace

Regressors::Regressors(Matrix own, Matrix neighbor, int orders) {
  own_[0] = std::move(own);
  neighbor_[0] = std::move(neighbor);
  for (auto* powers : {&own_, &neighbor_}) {
    for (int n = 1; n < kOrders; ++n) {
      if (n < orders) {
        (*powers)[n] = (*powers)[n - 1].cwiseProduct((*powers)[0]);
      } else {
        (*powers)[n].resize(rows(), 0);
      }
    }
  }
}

Regressors Regressors::subset(const Rows& rows) const {
  Regressors out;
  for (int n = 0; n < kOrders; ++n) {
    out.own_[n] = take_rows(own_[n], rows);
    out.neighbor_[n] = take_rows(neighbor_[n], rows);
  }
  return out;
}

void Regressors::covariance(const Regressors& other, const Priors& priors, MutableView out,
                            Index first) const {
  const auto add = [&](MutableView to, double scale, const Matrix& a, const Matrix& b) {
    if (scale > 0) add_outer(to, scale, a.middleRows(first, out.rows()), b);
  };
  const auto& lambda = priors.own;
  Matrix p1 = Matrix::Zero(out.rows(), out.cols()), p2 = p1;
  add(p1, lambda[0] + lambda[1] + lambda[2] > 0, own_[0], other.own_[0]);
  add(p2, lambda[1] + lambda[2] > 0, own_[1], other.own_[1]);
  out = newton_terms(p1.array(), p2.array(), lambda);
  add(out, lambda[2] / 3, own_[2], other.own_[2]);
  for (int n = 0; n < kOrders; ++n) add(out, priors.neighbor[n], neighbor_[n], other.neighbor_[n]);
}

Vector Regressors::variance(const Priors& priors) const {
  const auto squares = [](const Matrix& a) {
    Eigen::ArrayXd sum = Eigen::ArrayXd::Zero(a.rows());
    for (Index j = 0; j < a.cols(); ++j) sum += a.col(j).array().square();
    return sum;
  };
  const Eigen::ArrayXd p1 = squares(own_[0]), p2 = squares(own_[1]);
  Eigen::ArrayXd sum = newton_terms(p1, p2, priors.own) + priors.own[2] / 3 * squares(own_[2]);
  for (int n = 0; n < kOrders; ++n)
    if (priors.neighbor[n] > 0) sum += priors.neighbor[n] * squares(neighbor_[n]);
  return sum;
}

Matrix Regressors::times(const Priors& priors, View a) const {
  Matrix out = Matrix::Zero(rows(), a.cols());
  // The terms that are linear in some known columns need no matrix of cadences by cadences.
  const auto add_linear = [&](const Matrix& x, double lambda) {
    if (lambda > 0) add_times(out, lambda, x, inner(x, a));
  };
  add_linear(own_[0], priors.own[0]);
  add_linear(own_[2], priors.own[2] / 3);
  for (int n = 0; n < kOrders; ++n) add_linear(neighbor_[n], priors.neighbor[n]);
  const std::array<double, kOrders> lambda{0, priors.own[1], priors.own[2]};
  if (lambda[1] + lambda[2] == 0) return out;

  constexpr Index kTile = 96;  // two such squares stay in the cache
  Matrix p1, p2;
  for (Index i = 0; i < rows(); i += kTile) {
    for (Index j = 0; j <= i; j += kTile) {
      const Index height = std::min(kTile, rows() - i), width = std::min(kTile, rows() - j);
      add_outer(p1.setZero(height, width), 1, own_[0].middleRows(i, height),
                own_[0].middleRows(j, width));
      add_outer(p2.setZero(height, width), 1, own_[1].middleRows(i, height),
                own_[1].middleRows(j, width));
      p1 = newton_terms(p1.array(), p2.array(), lambda);
      add_times(out.middleRows(i, height), 1, p1, a.middleRows(j, width));
      if (j < i) add_inner(out.middleRows(j, width), 1, p1, a.middleRows(i, height));
    }
  }
  return out;
}

std::uint64_t Regressors::fingerprint(const Priors& priors) const {
  std::uint64_t hash = rows();
  const auto add = [&](const double* values, Index count) {
    const std::string_view bytes(reinterpret_cast<const char*>(values), count * sizeof(double));
    hash = 0x9e3779b97f4a7c15 * hash + std::hash<std::string_view>()(bytes);
  };
  add(own_[0].data(), own_[0].size());
  add(neighbor_[0].data(), neighbor_[0].size());
  add(priors.own.data(), kOrders);
  add(priors.neighbor.data(), kOrders);
  return hash;
}

}  // namespace everest::detail
