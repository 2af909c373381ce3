// The likelihood, reduced to the rows near the transits.
//
// For a change d of the flux that is 0 elsewhere, log L gains d^T C^-1 y - d^T C^-1 d / 2. The
// block of C^-1 at those rows is kept, so the cost depends on the rows in transit alone.
#pragma once

#include "noise/likelihood.hpp"
#include "planets/planet_fit.hpp"

namespace everest::detail {

// The rows of one part that lie within reach of one transit.
struct Window {
  Index planet, event;  // the latter is a place in that planet's `cycles`
  Index begin, end;     // among the block's rows
};

struct Block {
  Index season;
  double exposure;
  Vector time, solved;  // (rows) days, and C^-1 y
  Matrix precision;     // (rows, rows)
  std::vector<Window> windows;
};

struct Windows {
  Windows(const LikelihoodTerms& terms, const std::vector<Ephemeris>& planets, Workers& workers);

  std::vector<Block> blocks;                // in order of season
  std::vector<std::vector<double>> cycles;  // by planet: those with a row within reach, ascending
};

// d^T C^-1 y and d^T C^-1 d, for a `change` (rows) that is mostly 0.
std::pair<double, double> products(const Block& block, const Vector& change);

}  // namespace everest::detail
