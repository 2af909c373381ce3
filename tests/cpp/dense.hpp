// The paper's algebra, written out in plain loops. It shares no arithmetic with the core.
#pragma once

#include <cmath>
#include <random>

#include "everest/everest.hpp"
#include "model/gram.hpp"

namespace dense {

using namespace everest::detail;

inline Matrix random(Index rows, Index columns, unsigned seed) {
  std::mt19937 engine(seed);
  std::normal_distribution<double> normal;
  Matrix a(rows, columns);
  for (Index i = 0; i < a.size(); ++i) a(i) = normal(engine);
  return a;
}

inline Matrix turned(const Matrix& a) { return a.transpose(); }

inline Matrix times(const Matrix& a, const Matrix& b) {
  Matrix c(a.rows(), b.cols());
  for (Index i = 0; i < c.rows(); ++i) {
    for (Index j = 0; j < c.cols(); ++j) {
      long double sum = 0;
      for (Index k = 0; k < a.cols(); ++k) sum += static_cast<long double>(a(i, k)) * b(k, j);
      c(i, j) = static_cast<double>(sum);
    }
  }
  return c;
}

inline double largest(const Matrix& a) {
  return a.hasNaN() ? kNaN : a.size() ? a.cwiseAbs().maxCoeff() : 0;
}
inline double distance(const Matrix& a, const Matrix& b) { return largest(a - b); }
inline Matrix lower(const Matrix& a) { return a.triangularView<Eigen::Lower>(); }

// a^-1 b for a positive definite a, by Gaussian elimination.
inline Matrix solve(Matrix a, Matrix b, double* log_determinant = nullptr) {
  double sum = 0;
  for (Index k = 0; k < a.rows(); ++k) {
    sum += std::log(a(k, k));
    for (Index i = k + 1; i < a.rows(); ++i) {
      const double factor = a(i, k) / a(k, k);
      a.row(i) -= factor * a.row(k);
      b.row(i) -= factor * b.row(k);
    }
  }
  for (Index k = a.rows() - 1; k >= 0; --k) {
    b.row(k) /= a(k, k);
    for (Index i = 0; i < k; ++i) b.row(i) -= a(i, k) * b.row(k);
  }
  if (log_determinant) *log_determinant = sum;
  return b;
}

inline double log_likelihood(const Matrix& covariance, const Vector& y) {
  double log_determinant = 0;
  const double misfit = y.dot(solve(covariance, y, &log_determinant).col(0));
  return -(misfit + log_determinant + y.size() * std::log(2 * std::acos(-1.0))) / 2;
}

inline Matrix matern(const Vector& time, const Vector& variance, const everest::Kernel& kernel) {
  Matrix k(time.size(), time.size());
  for (Index i = 0; i < k.rows(); ++i) {
    for (Index j = 0; j < k.cols(); ++j) {
      const double x = std::sqrt(3.0) * std::abs(time[i] - time[j]) / kernel.timescale;
      k(i, j) =
          kernel.amplitude * kernel.amplitude * (1 + x) * std::exp(-x) + (i == j) * variance[i];
    }
  }
  return k;
}

// sum_n lambda_n X_n X_n^T from the design matrix itself: a column for every monomial.
inline Matrix pld(const Matrix& own, const Matrix& neighbor, const Priors& priors) {
  std::vector<Vector> columns;
  const auto add = [&](double lambda, const Vector& column) {
    columns.push_back(std::sqrt(lambda) * column);
  };
  for (Index i = 0; i < own.cols(); ++i) {
    add(priors.own[0], own.col(i));
    for (Index j = i; j < own.cols(); ++j) {
      const Vector pair = own.col(i).cwiseProduct(own.col(j));
      add(priors.own[1], pair);
      for (Index k = j; k < own.cols(); ++k) add(priors.own[2], pair.cwiseProduct(own.col(k)));
    }
  }
  for (Index i = 0; i < neighbor.cols(); ++i)
    for (int n = 0; n < kOrders; ++n) add(priors.neighbor[n], neighbor.col(i).array().pow(n + 1.0));
  Matrix design(own.rows(), length(columns));
  for (Index j = 0; j < design.cols(); ++j) design.col(j) = columns[j];
  return times(design, turned(design));
}

// A star that drifts across a row of uneven pixels, with a neighbour that drifts alike.
struct Toy {
  explicit Toy(Index n, Index pixels = 6, Index others = 4)
      : time(n),
        error(Vector::Constant(n, 10)),
        flags(n, 0),
        flux(random(pixels, n, 1) * (10 / std::sqrt(pixels))),
        neighbor(1e-4 * random(others, n, 2)) {
    const Matrix sensitivity = random(pixels, 1, 3);
    for (Index i = 0; i < n; ++i) {
      time[i] = 0.0204336 * i;
      const double shift = (0.8 + 0.3 * std::sin(0.021 * i)) * std::fmod(i / 12.3, 1.0);
      const auto profile = [&](Index j, Index count) {
        return std::exp(-std::pow(j + 1 - count / 2.0 - shift, 2) / 2) / 2.5;
      };
      for (Index j = 0; j < pixels; ++j)
        flux(j, i) += 1e5 * (1 + 0.002 * std::sin(time[i])) * profile(j, pixels) *
                      (1 + 0.03 * sensitivity(j));
      for (Index j = 0; j < others; ++j) neighbor(j, i) += profile(j, others);
    }
  }

  everest::Star star() const {
    everest::Star out;
    out.cadences = time.size();
    out.pixels = flux.rows();
    out.neighbor_pixels = neighbor.rows();
    out.time = time.data();
    out.pixel_flux = flux.data();
    out.flux_err = error.data();
    out.flags = flags.data();
    out.neighbors = neighbor.data();
    return out;
  }
  Vector sum() const { return flux.colwise().sum(); }
  Matrix fractions() const { return turned(flux).array().colwise() / sum().array(); }

  Vector time, error;
  std::vector<std::uint8_t> flags;
  Matrix flux, neighbor;  // (pixels, n), which in memory is the core's row-major (n, pixels)
};

}  // namespace dense
