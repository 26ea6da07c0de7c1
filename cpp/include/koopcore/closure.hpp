// The finite linear system behind a query, where there is one.
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "koopcore/controls.hpp"
#include "koopcore/query.hpp"

namespace koopcore {

// L states[from[e]] holds rates[e] * states[to[e]]. Repeated pairs add up.
struct ClosedSystem {
  std::vector<Monomial> states;
  std::vector<std::uint32_t> from;
  std::vector<std::uint32_t> to;
  std::vector<double> rates;
  // For each state, the size of the terms that cancelled in its own rate, and so round it.
  std::vector<double> cancelled;
};

// The states between the sources and the targets (with no targets, all that the sources reach).
// Nothing if they cannot be shown to be finite, or number more than `max_states`.
std::optional<ClosedSystem> closed_system(const Table& table, const Query& query,
                                          std::size_t max_states, const Controls& controls = {});

}  // namespace koopcore
