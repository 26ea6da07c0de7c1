#include "graph/balance.hpp"

#include <algorithm>
#include <cmath>

namespace koopcore::detail {
namespace {

constexpr double kHarmlessBits = 400;

double bits(double value) { return std::log2(std::clamp(std::abs(value), 1e-300, 1e300)); }

bool may_be_extreme(const Graph& graph, double horizon) {
  double least = 1;
  double most = 1;
  for (const double weight : graph.arrivals.weight) {
    least = std::min(least, std::abs(weight) * horizon);
    most = std::max(most, std::abs(weight) * horizon);
  }
  return std::max(bits(most), -bits(least)) * graph.levels.back().budget > kHarmlessBits;
}

// In bits: the largest term of the exponential series along a shortest path to a target.
std::vector<double> worths(const Graph& graph, double horizon) {
  std::vector<double> worth(graph.size(), 0.0);
  std::vector<int> jumps(graph.size(), -1);
  std::vector<Index> queue;
  const auto offer = [&](Index state, int count, double value) {
    if (jumps[state] < 0) {
      queue.push_back(state);
      jumps[state] = count;
      worth[state] = value;
    } else if (jumps[state] == count) {
      worth[state] = std::max(worth[state], value);
    }
  };
  for (std::size_t k = 0; k < graph.columns.index.size(); ++k) {
    offer(graph.columns.index[k], 0, bits(graph.columns.weight[k]));
  }
  const SparseRows& arrivals = graph.arrivals;
  for (std::size_t next = 0; next < queue.size();) {
    const Index state = queue[next++];
    const int count = jumps[state] + 1;
    for (Index k = arrivals.first[state]; k < arrivals.first[state + 1]; ++k) {
      offer(arrivals.index[k], count, worth[state] + bits(arrivals.weight[k] * horizon / count));
    }
  }
  return worth;
}

}  // namespace

void balance(Graph& graph, double horizon) {
  if (graph.size() == 0 || horizon == 0 || !may_be_extreme(graph, horizon)) return;
  const std::vector<double> worth = worths(graph, horizon);
  const auto is_extreme = [](double value) { return std::abs(value) > kHarmlessBits; };
  if (std::none_of(worth.begin(), worth.end(), is_extreme)) return;

  const auto exponent = [&](Index state) { return static_cast<int>(worth[state]); };
  SparseRows& arrivals = graph.arrivals;
  for (Index state = 0; state < graph.size(); ++state) {
    for (Index k = arrivals.first[state]; k < arrivals.first[state + 1]; ++k) {
      arrivals.weight[k] =
          std::ldexp(arrivals.weight[k], exponent(state) - exponent(arrivals.index[k]));
    }
  }
  const auto scale = [&](SparseRows& rows, int sign) {
    for (std::size_t k = 0; k < rows.index.size(); ++k) {
      rows.weight[k] = std::ldexp(rows.weight[k], sign * exponent(rows.index[k]));
    }
  };
  scale(graph.sources, 1);
  scale(graph.columns, -1);
}

}  // namespace koopcore::detail
