#include "graph/graph.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace koopcore::detail {
namespace {

constexpr Index kStatesPerTask = 1024;

constexpr double kWorkPerState = 20;
constexpr double kWorkPerLink = 4;
constexpr double kWorkPerMove = 5;
constexpr double kWorkPerEdge = 25;
constexpr double kWorkPerMoment = 25;

// The exact distance to the nearest target, for the states on a path within the budget.
std::vector<int> distances(const Discovery& discovery, const Query& query, int budget,
                           std::vector<Index>& live) {
  const StateStore& states = discovery.states();
  std::vector<int> distance(states.size(), kNever);
  const auto reach = [&](Index state, int jumps) {
    if (distance[state] != kNever || discovery.depth(state) + jumps > budget) return;
    distance[state] = jumps;
    live.push_back(state);
  };
  if (query.targets.empty()) {
    for (Index state = 0; state < states.size(); ++state) reach(state, 0);
    return distance;
  }
  for (const Polynomial& target : query.targets) {
    for (const auto& [monomial, weight] : target) {
      if (const Index state = states.find(key_of(monomial)); state != kNone) reach(state, 0);
    }
  }
  std::vector<Index> parents;
  std::size_t done = 0;
  for (int jumps = 1; done < live.size(); ++jumps) {
    discovery.list_parents({live.data() + done, live.data() + live.size()}, parents);
    done = live.size();
    for (const Index parent : parents) reach(parent, jumps);
  }
  return distance;
}

struct Placed {
  Index state;
  int depth;
  int level;
};

// A stable counting sort by a small non-negative key.
void sort_by(std::vector<Placed>& items, int Placed::* key) {
  int largest = 0;
  for (const Placed& item : items) largest = std::max(largest, item.*key);
  std::vector<Index> place(largest + 2, 0);
  for (const Placed& item : items) ++place[item.*key + 1];
  std::partial_sum(place.begin(), place.end(), place.begin());
  std::vector<Placed> sorted(items.size());
  for (const Placed& item : items) sorted[place[item.*key]++] = item;
  items = std::move(sorted);
}

// Lists and orders the states. Returns the rank in the graph of each stored state, or kNone.
std::vector<Index> rank_states(const Discovery& discovery, const Query& query, int budget,
                               Graph& graph) {
  const std::vector<int> distance = distances(discovery, query, budget, graph.stored);
  // Ties keep the order of discovery, in which neighbours lie near each other in memory.
  std::vector<Placed> live;
  live.reserve(graph.size());
  for (Index state = 0; state < distance.size(); ++state) {
    if (distance[state] == kNever) continue;
    live.push_back({state, discovery.depth(state), discovery.depth(state) + distance[state]});
  }
  sort_by(live, &Placed::depth);
  sort_by(live, &Placed::level);
  std::vector<Index> rank(distance.size(), kNone);
  graph.depth.reserve(graph.size());
  for (Index i = 0; i < graph.size(); ++i) {
    const auto [state, depth, level] = live[i];
    graph.stored[i] = state;
    rank[state] = i;
    graph.depth.push_back(depth);
    if (graph.levels.empty() || graph.levels.back().budget != level)
      graph.levels.push_back({level, 0});
    graph.levels.back().end = i + 1;
  }
  return rank;
}

// One bit for each live state's key. Most jumps leave the graph, and this small table, which stays
// in the cache, says so without a lookup.
class LiveFilter {
 public:
  LiveFilter(const StateStore& states, const Graph& graph) {
    while ((std::uint64_t{1} << (64 - shift_)) < std::uint64_t{12} * graph.size()) --shift_;
    words_.assign(std::size_t{1} << (58 - shift_), 0);
    for (const Index state : graph.stored) {
      const std::uint64_t bit = states.key(state).high >> shift_;
      words_[bit / 64] |= std::uint64_t{1} << (bit % 64);
    }
  }

  [[nodiscard]] bool may_hold(Key key) const {
    const std::uint64_t bit = key.high >> shift_;
    return ((words_[bit / 64] >> (bit % 64)) & 1U) != 0;
  }

 private:
  unsigned shift_ = 58;
  std::vector<std::uint64_t> words_;
};

// The jumps out of one task's states. Also fills in their diagonal.
SparseRows departures(const Discovery& discovery, const std::vector<Index>& rank,
                      const LiveFilter& filter, Index begin, Index end, Graph& graph,
                      WorkMeter& work) {
  struct Jump {
    Key key;
    double rate;
    Index from;
    Index state;
  };
  const StateStore& states = discovery.states();
  Walker walker(discovery.moves());
  std::vector<Jump> jumps;
  jumps.reserve(std::size_t{6} * (end - begin));
  std::size_t tried = 0;
  for (Index i = begin; i < end; ++i) {
    const Key key = states.key(graph.stored[i]);
    double diagonal = 0;
    double size = 0;
    tried += walker.walk(states.factors(graph.stored[i]), [&](const Move& move, double rate) {
      if (move.change.empty()) {
        diagonal += rate;
        size += std::abs(rate);
      } else if (filter.may_hold(key + move.key)) {
        jumps.push_back({key + move.key, rate, i, kNone});
      }
    });
    graph.diagonal[i] = diagonal;
    graph.cancelled[i] = static_cast<float>(std::min(size - std::abs(diagonal), 1e38));
  }
  work.charge((kWorkPerMove * static_cast<double>(tried)) +
              (kWorkPerEdge * static_cast<double>(jumps.size())));
  states.find_all(jumps);
  for (Jump& jump : jumps) jump.state = jump.state == kNone ? kNone : rank[jump.state];

  SparseRows rows;
  rows.first.reserve(end - begin + 1);
  rows.index.reserve(jumps.size());
  rows.weight.reserve(jumps.size());
  auto jump = jumps.cbegin();
  for (Index i = begin; i < end; ++i) {
    for (; jump != jumps.cend() && jump->from == i; ++jump) {
      if (jump->state != kNone) rows.push(jump->state, jump->rate);
    }
    rows.end_row();
  }
  return rows;
}

void add_arrivals(const Discovery& discovery, const std::vector<Index>& rank, Runtime& runtime,
                  Graph& graph) {
  graph.diagonal.resize(graph.size());
  graph.cancelled.resize(graph.size());
  // The edges are not counted yet, but a state has about one for each link that found it.
  runtime.require(discovery.bytes() + graph.bytes(), discovery.bytes() / 4);
  const LiveFilter filter(discovery.states(), graph);
  std::vector<SparseRows> parts((graph.size() + kStatesPerTask - 1) / kStatesPerTask);
  runtime.run(parts.size(), true, [&](std::size_t part, int /*thread*/) {
    runtime.check();
    const Index begin = static_cast<Index>(part) * kStatesPerTask;
    const Index end = std::min(begin + kStatesPerTask, graph.size());
    parts[part] = departures(discovery, rank, filter, begin, end, graph, runtime.work());
  });
  std::size_t edges = 0;
  std::size_t bytes = discovery.bytes() + graph.bytes() + bytes_of(rank);
  for (const SparseRows& part : parts) {
    edges += part.index.size();
    bytes += part.bytes();
  }
  runtime.require(bytes + (edges * (sizeof(Index) + sizeof(double))));
  if (edges >= kNone) throw LimitError("the graph has more than 2^32 edges");

  // first[i + 1] is the cursor of row i while it fills, and ends as the start of row i + 1.
  SparseRows& arrivals = graph.arrivals;
  arrivals.first.assign(graph.size() + 2, 0);
  for (const SparseRows& part : parts) {
    for (const Index to : part.index) ++arrivals.first[to + 2];
  }
  std::partial_sum(arrivals.first.begin(), arrivals.first.end(), arrivals.first.begin());
  arrivals.index.resize(edges);
  arrivals.weight.resize(edges);
  Index from = 0;
  for (const SparseRows& part : parts) {
    runtime.check();
    for (std::size_t row = 0; row < part.rows(); ++row, ++from) {
      for (Index edge = part.first[row]; edge < part.first[row + 1]; ++edge) {
        const Index place = arrivals.first[part.index[edge] + 1]++;
        arrivals.index[place] = from;
        arrivals.weight[place] = part.weight[edge];
      }
    }
  }
  arrivals.first.pop_back();
}

SparseRows locate(const std::vector<Polynomial>& polynomials, const StateStore& states,
                  const std::vector<Index>& rank) {
  SparseRows rows;
  for (const Polynomial& polynomial : polynomials) {
    for (const auto& [monomial, weight] : polynomial) {
      const Index state = states.find(key_of(monomial));
      if (state != kNone && rank[state] != kNone) rows.push(rank[state], weight);
    }
    rows.end_row();
  }
  return rows;
}

double moment(const Starts& starts, std::size_t component, int order) {
  if (starts.orders == 0) {
    double power = 1;
    for (int k = 0; k < order; ++k) power *= starts.values[component];
    return power;
  }
  const auto place = static_cast<std::size_t>(order);
  return place < starts.orders ? starts.values[(component * starts.orders) + place] : NAN;
}

SparseRows moments(const Discovery& discovery, const Starts& starts, const Graph& graph,
                   Runtime& runtime) {
  const std::size_t entries = starts.count * graph.size();
  runtime.require(discovery.bytes() + graph.bytes() + (entries * (sizeof(Index) + sizeof(double))));
  SparseRows rows;
  rows.index.reserve(entries);
  rows.weight.reserve(entries);
  for (std::size_t start = 0; start < starts.count; ++start) {
    runtime.check();
    runtime.work().charge((kWorkPerMoment * graph.size()) + discovery.moves().variables);
    const std::size_t first_component = start * discovery.moves().variables;
    std::vector<Index> weighted;  // variables that count even where a state lacks them
    for (Index variable = 0; variable < discovery.moves().variables; ++variable) {
      if (moment(starts, first_component + variable, 0) != 1) weighted.push_back(variable);
    }
    for (Index i = 0; i < graph.size(); ++i) {
      const Span<Factor> state = discovery.states().factors(graph.stored[i]);
      double product = 1;
      for (const Factor factor : state) {
        product *= moment(starts, first_component + factor.variable(), factor.exponent());
      }
      for (const Index variable : weighted) {
        const auto holds = [variable](Factor factor) { return factor.variable() == variable; };
        if (std::any_of(state.begin(), state.end(), holds)) continue;
        product *= moment(starts, first_component + variable, 0);
      }
      if (product != 0) rows.push(i, product);
    }
    rows.end_row();
  }
  return rows;
}

}  // namespace

std::size_t Graph::bytes() const {
  return bytes_of(stored) + bytes_of(depth) + bytes_of(diagonal) + bytes_of(cancelled) +
         arrivals.bytes() + sources.bytes() + columns.bytes();
}

std::vector<bool> Graph::columns_reached(std::size_t source) const {
  std::vector<char> reached(size(), 0);
  for (Index k = sources.first[source]; k < sources.first[source + 1]; ++k) {
    reached[sources.index[k]] = 1;
  }
  const auto any_reached = [&](const SparseRows& rows, std::size_t row) {
    return std::any_of(rows.index.begin() + rows.first[row],
                       rows.index.begin() + rows.first[row + 1],
                       [&](Index state) { return reached[state] != 0; });
  };
  for (bool grew = true; grew;) {
    grew = false;
    for (Index state = 0; state < size(); ++state) {
      if (reached[state] != 0 || !any_reached(arrivals, state)) continue;
      reached[state] = 1;
      grew = true;
    }
  }
  std::vector<bool> result(columns.rows());
  for (std::size_t column = 0; column < result.size(); ++column) {
    result[column] = any_reached(columns, column);
  }
  return result;
}

Graph compile(const Discovery& discovery, const Query& query, Runtime& runtime) {
  runtime.work().charge((kWorkPerState * discovery.states().size()) +
                        (kWorkPerLink * static_cast<double>(discovery.links())));
  Graph graph;
  const int budget = discovery.exhausted() ? kNever : discovery.budget();
  const std::vector<Index> rank = rank_states(discovery, query, budget, graph);
  add_arrivals(discovery, rank, runtime, graph);
  graph.sources = locate(query.sources, discovery.states(), rank);
  graph.columns = query.targets.empty() ? moments(discovery, query.starts, graph, runtime)
                                        : locate(query.targets, discovery.states(), rank);
  return graph;
}

}  // namespace koopcore::detail
