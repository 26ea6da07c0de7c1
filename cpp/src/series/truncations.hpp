// Solves every source on every rung of one graph, converged in time.
#pragma once

#include <vector>

#include "koopcore/series.hpp"
#include "series/ladder.hpp"
#include "series/taylor.hpp"

namespace koopcore::detail {

struct Entry {
  RungValues values;
  double time_error;  // on the top rung, as is the next
  double rounding;
};

// What the solves of one call have in common.
struct SeriesJob {
  const std::vector<double>& times;
  const Accuracy& accuracy;
  Runtime& runtime;
  // Multiply-adds, and a little for each state. The rule for stalling reads this and not the work
  // meter, so that tuning the meter changes no answer.
  double effort = 0;
  double bytes_swept = 0;
  Stepping stepping{0, 0};  // what the last solve needed
};

struct SolvedTruncations {
  Ladder ladder{};
  std::vector<Entry> entries;  // [time][source][column]
};

// Lower rungs that the `last` solve covered are not repeated. `held` is the memory in use.
SolvedTruncations solve_truncations(const Graph& graph, const Ladder& ladder,
                                    const SolvedTruncations& last, std::size_t held,
                                    SeriesJob& job);

}  // namespace koopcore::detail
