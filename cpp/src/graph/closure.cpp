#include "koopcore/closure.hpp"

#include <algorithm>

#include "graph/graph.hpp"

namespace koopcore {
namespace detail {
namespace {

bool surely_finite(const Moves& moves, const Query& query) {
  const auto closes = [&](const auto& factor) { return moves.closes[factor.first]; };
  const auto all_close = [&](const Polynomial& source) {
    return std::all_of(source.begin(), source.end(), [&](const auto& term) {
      return std::all_of(term.first.begin(), term.first.end(), closes);
    });
  };
  // Where the degree never falls, the states above the targets lead nowhere.
  const auto never_falls = [](const Weights& weights) { return weights.far >= kNever * kJump; };
  return std::all_of(query.sources.begin(), query.sources.end(), all_close) ||
         (!query.targets.empty() &&
          std::all_of(moves.weights.begin(), moves.weights.end(), never_falls));
}

ClosedSystem describe(const Graph& graph, const StateStore& states) {
  ClosedSystem system;
  const auto add = [&](Index from, Index to, double rate) {
    system.from.push_back(from);
    system.to.push_back(to);
    system.rates.push_back(rate);
  };
  for (Index i = 0; i < graph.size(); ++i) {
    Monomial& monomial = system.states.emplace_back();
    for (const Factor factor : states.factors(graph.stored[i])) {
      monomial.emplace_back(factor.variable(), factor.exponent());
    }
    add(i, i, graph.diagonal[i]);
    system.cancelled.push_back(graph.cancelled[i]);
    for (Index edge = graph.arrivals.first[i]; edge < graph.arrivals.first[i + 1]; ++edge) {
      add(graph.arrivals.index[edge], i, graph.arrivals.weight[edge]);
    }
  }
  return system;
}

}  // namespace
}  // namespace detail

std::optional<ClosedSystem> closed_system(const Table& table, const Query& query,
                                          std::size_t max_states, const Controls& controls) {
  detail::validate(query, table.variables());
  if (!detail::surely_finite(table.moves(), query)) return std::nullopt;
  detail::Runtime runtime(controls);
  detail::Discovery discovery(table.moves(), query, runtime);
  while (!discovery.exhausted()) {
    discovery.grow(discovery.next_budget());
    if (discovery.states().size() > max_states) return std::nullopt;
  }
  return detail::describe(detail::compile(discovery, query, runtime), discovery.states());
}

}  // namespace koopcore
