#include "model/gram.hpp"

#include <algorithm>
#include <string_view>

namespace everest::detail {
namespace {

// All of the target's terms but P_3, as an expression in the arrays P_1 and P_2.
template <class First, class Second>
auto newton_terms(const First& p1, const Second& p2, const std::array<double, kOrders>& lambda) {
  return p1 * (lambda[0] + p1 * (lambda[1] / 2 + p1 * (lambda[2] / 6))) +
         p2 * (lambda[1] / 2 + p1 * (lambda[2] / 2));
}

Matrix raised(View x, int power) {
  if (power == 1) return x;
  if (power == 2) return x.array().square();
  return x.array().cube();
}

// (n, kOrders) The sums of the squares of each row's powers.
Eigen::ArrayXXd squared_norms(const Matrix& x, const std::array<Index, kOrders>& dropped = {}) {
  Eigen::ArrayXXd sums = Eigen::ArrayXXd::Zero(x.rows(), kOrders);
  for (Index j = 0; j < x.cols(); ++j) {
    const auto column = x.col(j).array();
    if (j + dropped[0] < x.cols()) sums.col(0) += column.square();
    if (j + dropped[1] < x.cols()) sums.col(1) += column.square().square();
    if (j + dropped[2] < x.cols()) sums.col(2) += column.cube().square();
  }
  return sums;
}

}  // namespace

Regressors Regressors::subset(const Rows& rows) const {
  return {take_rows(own_, rows), take_rows(neighbor_, rows)};
}

void Regressors::covariance(const Regressors& other, const Priors& priors, MutableView out,
                            Index first) const {
  const auto add = [&](MutableView to, double scale, View a, View b, int power) {
    if (scale > 0) add_outer(to, scale, a.middleRows(first, out.rows()), b, power);
  };
  const auto& lambda = priors.own;
  Matrix p1 = Matrix::Zero(out.rows(), out.cols()), p2 = p1;
  add(p1, lambda[0] + lambda[1] + lambda[2] > 0, own_, other.own_, 1);
  add(p2, lambda[1] + lambda[2] > 0, own_, other.own_, 2);
  out = newton_terms(p1.array(), p2.array(), lambda);
  add(out, lambda[2] / 3, own_, other.own_, 3);
  for (int n = 0; n < kOrders; ++n) {
    const Index used = neighbor_.cols() - priors.dropped[n];
    add(out, priors.neighbor[n], neighbor_.leftCols(used), other.neighbor_.leftCols(used), n + 1);
  }
}

Vector Regressors::variance(const Priors& priors) const {
  const Eigen::ArrayXXd p = squared_norms(own_), others = squared_norms(neighbor_, priors.dropped);
  Eigen::ArrayXd sum = newton_terms(p.col(0), p.col(1), priors.own) + priors.own[2] / 3 * p.col(2);
  for (int n = 0; n < kOrders; ++n) sum += priors.neighbor[n] * others.col(n);
  return sum;
}

Priors Regressors::pruned(Priors priors, double trace) const {
  for (int n = 0; n < kOrders; ++n) {
    Index& dropped = priors.dropped[n] = priors.neighbor[n] > 0 ? 0 : neighbor_.cols();
    for (double sum = 0; dropped < neighbor_.cols(); ++dropped) {
      sum += raised(neighbor_.col(neighbor_.cols() - 1 - dropped), n + 1).squaredNorm();
      if (!(priors.neighbor[n] * sum < trace / kOrders)) break;
    }
  }
  return priors;
}

Matrix Regressors::times(const Priors& priors, View a, Workers& workers) const {
  Matrix out = Matrix::Zero(rows(), a.cols());
  // The terms that are linear in some known columns need no matrix of cadences by cadences.
  const auto add_linear = [&](const Matrix& x, int power, double lambda) {
    constexpr Index kColumns = 16;  // at a time, to stay in the cache
    for (Index j = 0; j < x.cols() && lambda > 0; j += kColumns) {
      const Matrix part = raised(x.middleCols(j, std::min(kColumns, x.cols() - j)), power);
      add_times(out, lambda, part, inner(part, a));
    }
  };
  add_linear(own_, 1, priors.own[0]);
  add_linear(own_, 3, priors.own[2] / 3);
  for (int n = 0; n < kOrders; ++n) add_linear(neighbor_, n + 1, priors.neighbor[n]);
  const std::array<double, kOrders> lambda{0, priors.own[1], priors.own[2]};
  if (lambda[1] + lambda[2] == 0) return out;

  constexpr Index kTile = 96;   // two such squares stay in the cache
  std::array<Matrix, 4> parts;  // a fixed number, so that the sums do not depend on the threads
  workers.for_each(length(parts), [&](Index part) {
    Matrix &sum = parts[part].setZero(rows(), a.cols()), p1, p2;
    for (Index i = part * kTile; i < rows(); i += length(parts) * kTile) {
      for (Index j = 0; j <= i; j += kTile) {
        const Index height = std::min(kTile, rows() - i), width = std::min(kTile, rows() - j);
        const View left = own_.middleRows(i, height), right = own_.middleRows(j, width);
        add_outer(p1.setZero(height, width), 1, left, right);
        add_outer(p2.setZero(height, width), 1, left, right, 2);
        p1 = newton_terms(p1.array(), p2.array(), lambda);
        add_times(sum.middleRows(i, height), 1, p1, a.middleRows(j, width));
        if (j < i) add_inner(sum.middleRows(j, width), 1, p1, a.middleRows(i, height));
      }
    }
  });
  for (const Matrix& part : parts) out += part;
  return out;
}

std::uint64_t Regressors::fingerprint(const Priors& priors) const {
  std::uint64_t hash = rows();
  const auto add = [&](const double* values, Index count) {
    const std::string_view bytes(reinterpret_cast<const char*>(values), count * sizeof(double));
    hash = 0x9e3779b97f4a7c15 * hash + std::hash<std::string_view>()(bytes);
  };
  add(own_.data(), own_.size());
  add(neighbor_.data(), neighbor_.size());
  add(priors.own.data(), kOrders);
  add(priors.neighbor.data(), kOrders);
  for (const Index dropped : priors.dropped) hash = 0x9e3779b97f4a7c15 * hash + dropped;
  return hash;
}

}  // namespace everest::detail
