// Grows one graph, step by step, until every entry meets the tolerance or none improves.
#pragma once

#include "series/truncations.hpp"

namespace koopcore::detail {

// A first graph this large costs next to nothing, and lets slow influences show.
inline constexpr double kFirstStates = 200;

Estimate refine(const Moves& moves, const Query& query, SeriesJob& job, double first_states);

}  // namespace koopcore::detail
