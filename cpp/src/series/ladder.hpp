// The truncation error, judged from the answers on a few nested graphs.
#pragma once

#include <array>
#include <optional>

#include "graph/graph.hpp"

namespace koopcore::detail {

inline constexpr std::size_t kRungs = 5;

// Numbers of states, largest first.
using Ladder = std::array<Index, kRungs>;
using RungValues = std::array<double, kRungs>;

// Rungs far enough apart that every move has its say between them; nothing if the graph is too
// small for that.
std::optional<Ladder> choose_ladder(const Graph& graph, int stride);

struct TruncationError {
  double error;
  double likely;  // less cautious, for planning the next solve
  double decay;   // of the error from one rung to the next
};

// `noise` is what rounding and time stepping alone could do to each value.
TruncationError truncation_error(const RungValues& values, double noise);

}  // namespace koopcore::detail
