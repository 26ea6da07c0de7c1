#include "series/transport.hpp"

#include <algorithm>
#include <cmath>

namespace koopcore::detail {
namespace {

// Only a signal that makes several jumps on average has terms this large.
constexpr double kStrong = 10;

// For a term c y d_x, the variable y. Otherwise kNone.
Index linear_successor(const Move& move) {
  if (move.order != 1 || !move.also_needs.empty() || move.change.size() != 2) return kNone;
  const Shift* shifts = move.change.begin();
  if (shifts[0].amount * shifts[1].amount != -1) return kNone;
  return shifts[shifts[0].amount > 0 ? 0 : 1].variable;
}

}  // namespace

// The signal after k jumps is the product of their rates times time^k / k!, along the strongest of
// the shortest paths.
Transport transport(const Moves& moves, const std::vector<Polynomial>& sources, double time,
                    double faint) {
  struct Arrival {
    int jumps = -1;
    double signal = 0;
  };
  std::vector<Arrival> arrivals(moves.variables);
  std::vector<Index> queue;
  const auto arrive = [&](Index variable, int jumps, double signal) {
    Arrival& arrival = arrivals[variable];
    if (arrival.jumps < 0) {
      queue.push_back(variable);
      arrival.jumps = jumps;
    }
    if (arrival.jumps == jumps) arrival.signal = std::max(arrival.signal, signal);
  };
  // A square must move both its factors before noise at the far end can act on it.
  int factors = 1;
  for (const Polynomial& source : sources) {
    for (const auto& [monomial, weight] : source) {
      for (const auto& [variable, exponent] : monomial) {
        arrive(variable, 0, 1);
        if (exponent > 1 || monomial.size() > 1) factors = 2;
      }
    }
  }
  Transport found;
  for (std::size_t next = 0; next != queue.size();) {
    const Index variable = queue[next++];
    const auto [jumps, signal] = arrivals[variable];
    if (signal >= kStrong) found.bulk = factors * jumps;
    if (signal > faint) found.front = jumps;
    found.signals.resize(jumps + 1);
    found.signals[jumps] = std::max(found.signals[jumps], signal);
    for (const Move& move : moves.of(variable)) {
      const double onward = signal * std::abs(move.coefficient) * time / (jumps + 1);
      const Index successor = linear_successor(move);
      if (successor != kNone && onward > 0) arrive(successor, jumps + 1, onward);
    }
  }
  return found;
}

}  // namespace koopcore::detail
