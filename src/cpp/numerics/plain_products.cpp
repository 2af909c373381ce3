// The matrix products of linalg.hpp by Eigen's own routines, where products.cpp would be no faster.
#include "numerics/linalg.hpp"
#include "numerics/profile.hpp"

#ifndef EVEREST_OWN_PRODUCTS
namespace everest::detail {
namespace {

// Returns false if there is nothing to add.
bool book(double flops) {
  profile.flops[profile.stage] += flops;
  return flops > 0;
}

}  // namespace

void add_outer(MutableView c, double scale, View a, View b, int power) {
  if (power == 2)
    return add_outer(c, scale, Matrix(a.array().square()), Matrix(b.array().square()));
  if (power == 3) return add_outer(c, scale, Matrix(a.array().cube()), Matrix(b.array().cube()));
  if (book(2.0 * c.size() * a.cols())) c.noalias() += scale * a * b.transpose();
}

void add_inner(MutableView c, double scale, View a, View b) {
  if (book(2.0 * c.size() * a.rows())) c.noalias() += scale * a.transpose() * b;
}

void add_gram(MutableView c, double scale, View a) {
  if (book(1.0 * c.size() * a.rows()))
    c.selfadjointView<Eigen::Lower>().rankUpdate(a.transpose(), scale);
}

void add_outer_gram(MutableView c, double scale, View a) {
  if (book(1.0 * c.size() * a.cols())) c.selfadjointView<Eigen::Lower>().rankUpdate(a, scale);
}

void add_times(MutableView c, double scale, View a, View b) {
  if (book(2.0 * c.size() * a.cols())) c.noalias() += scale * a * b;
}

}  // namespace everest::detail
#endif
