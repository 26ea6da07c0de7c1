// One round of refinement: every source on every rung of one graph, converged in time.
#pragma once

#include <vector>

#include "koopcore/series.hpp"
#include "series/ladder.hpp"
#include "series/taylor.hpp"

namespace koopcore::detail {

class OutOfWork : public LimitError {
 public:
  OutOfWork() : LimitError("the job ran past its limit on work") {}
};

struct Entry {
  RungValues values;
  double time_error;  // on the top rung, as is the next
  double rounding;
};

// What the rounds of one call have in common.
struct Course {
  const std::vector<double>& times;
  const Accuracy& accuracy;
  Runtime& runtime;
  double work = 0;
  double bytes_swept = 0;
  Stepping stepping{0, 0};  // what the last round needed
};

struct RoundResult {
  Ladder ladder{};
  std::vector<Entry> entries;  // [time][source][column]
};

// Lower rungs that the `last` round solved are not solved again. `held` is the memory in use.
RoundResult run_round(const Graph& graph, const Ladder& ladder, const RoundResult& last,
                      std::size_t held, Course& course);

}  // namespace koopcore::detail
