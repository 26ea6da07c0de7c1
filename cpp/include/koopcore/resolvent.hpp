// Products of M approximate resolvents (Ohkubo, arXiv:2111.07213).
#pragma once

#include <cstddef>
#include <vector>

#include "koopcore/controls.hpp"
#include "koopcore/query.hpp"

namespace koopcore {

struct ResolventProducts {
  // [M][source][column]. NaN for an M where 1 - (T/M) L_ss <= 0 on some path.
  std::vector<double> values;
  // [source][column]: true where the product is zero only because M jumps are too few.
  std::vector<bool> out_of_reach;
  std::size_t states = 0;
  double sweep_seconds = 0;
};

// One product for each M in `factors`, which ascend. They share one graph.
ResolventProducts resolvent_products(const Table& table, const Query& query, double time,
                                     const std::vector<int>& factors,
                                     const Controls& controls = {});

}  // namespace koopcore
