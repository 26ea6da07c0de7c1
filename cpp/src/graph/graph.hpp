// The states that lie on a path from a source to a target, as flat arrays for the sweeps.
#pragma once

#include <vector>

#include "graph/discovery.hpp"

namespace koopcore::detail {

// Row i is the entries first[i] to first[i + 1].
struct SparseRows {
  std::vector<Index> first{0};
  std::vector<Index> index;
  std::vector<double> weight;

  [[nodiscard]] std::size_t rows() const { return first.size() - 1; }
  void push(Index at, double value) {
    index.push_back(at);
    weight.push_back(value);
  }
  void end_row() { first.push_back(static_cast<Index>(index.size())); }
  [[nodiscard]] std::size_t bytes() const {
    return bytes_of(first) + bytes_of(index) + bytes_of(weight);
  }
};

// States are sorted by level, then depth. A state's level is the length of the shortest path
// through it, so the graph of each smaller budget is a prefix of this one.
struct Graph {
  struct Level {
    int budget;
    Index end;  // the number of states within that budget
  };

  std::vector<Level> levels;
  std::vector<Index> stored;  // each state's number in the store
  std::vector<int> depth;
  std::vector<double> diagonal;
  // How much of the diagonal's terms cancels. Their rounding does not cancel with it.
  std::vector<float> cancelled;
  SparseRows arrivals;  // for each state, the jumps into it
  SparseRows sources;
  SparseRows columns;

  [[nodiscard]] Index size() const { return static_cast<Index>(stored.size()); }
  [[nodiscard]] std::size_t edges() const { return arrivals.index.size(); }
  [[nodiscard]] std::size_t bytes() const;
  // Whether each column reads a state that the source reaches.
  [[nodiscard]] std::vector<bool> columns_reached(std::size_t source) const;
};

Graph compile(const Discovery& discovery, const Query& query, Runtime& runtime);

}  // namespace koopcore::detail
