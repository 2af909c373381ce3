// The normal equations of all three folds, from one whitening and one Gram matrix of each third.
//
// Z = W X is whitened over the whole segment. Leaving a third out is the same as not knowing its
// rows of Z, which are independent and standard. They reach the later rows only through the Kalman
// filter's state J Z_held, as -H J Z_held. Marginalising them gives exactly
//   X^T K_fold^-1 X = Z_before^T Z_before + Z_later^T Z_later + T^T M T,
// where T = [H^T Z_later; J Z_held] has four rows. With N = H^T H, P = J J^T and A = (I + P N)^-1,
// M is [-A P, A; A^T, N A].
#pragma once

#include <array>

#include "tuning/folds.hpp"

namespace everest::detail {

class FoldProducts {
 public:
  // The flux is the first column of X.
  explicit FoldProducts(const Folds& folds);

  // Adds `columns` (rows, m) to X. Returns each fold's m new rows of X^T K_fold^-1 X, up to the
  // diagonal; what lies right of that is undefined.
  std::array<Matrix, kFolds> append(View columns, Workers& workers);

 private:
  struct Gap {
    Matrix reach;   // (rows after it, until it has died away, 2) H
    Matrix state;   // (its rows, 2) J^T
    Matrix mixing;  // (4, 4) M
    Matrix terms;   // (at least the columns of X, 4) T^T
  };
  void take_in(Index first, Index count);

  const Folds& folds_;
  Matrix whitened_;  // (unmasked, at least the columns of X) Z
  Index size_ = 1;
  std::array<Gap, kFolds - 1> gaps_;  // nothing comes after the last
};

}  // namespace everest::detail
