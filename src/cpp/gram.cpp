#include "gram.hpp"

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

void Regressors::covariance(const Regressors& other, const Priors& priors, MutableView out) const {
  const auto& lambda = priors.own;
  Matrix p1 = Matrix::Zero(rows(), other.rows()), p2 = p1;
  if (lambda[0] + lambda[1] + lambda[2] > 0) add_outer(p1, 1, own_[0], other.own_[0]);
  if (lambda[1] + lambda[2] > 0) add_outer(p2, 1, own_[1], other.own_[1]);
  out = newton_terms(p1.array(), p2.array(), lambda);
  if (lambda[2] > 0) add_outer(out, lambda[2] / 3, own_[2], other.own_[2]);
  for (int n = 0; n < kOrders; ++n)
    if (priors.neighbor[n] > 0)
      add_outer(out, priors.neighbor[n], neighbor_[n], other.neighbor_[n]);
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

}  // namespace everest::detail
