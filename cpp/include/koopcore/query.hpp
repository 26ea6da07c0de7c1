// What is asked of a table: rows (evolved observables) against columns (linear read-outs).
#pragma once

#include <cstddef>
#include <vector>

#include "koopcore/table.hpp"

namespace koopcore {

// Columns that average the evolved observable over starts with independent components.
struct Starts {
  std::size_t count = 0;
  // With orders == 0, values[start][variable] are points. Otherwise
  // values[start][variable][k] is the moment of order k, of a measure that may be signed.
  std::size_t orders = 0;
  std::vector<double> values;
};

struct Query {
  std::vector<Polynomial> sources;
  // Each column is a weighted sum of Taylor coefficients. Leave empty to use `starts`.
  std::vector<Polynomial> targets;
  Starts starts;

  [[nodiscard]] std::size_t columns() const {
    return targets.empty() ? starts.count : targets.size();
  }
};

}  // namespace koopcore
