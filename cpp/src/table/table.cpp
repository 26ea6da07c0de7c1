#include "koopcore/table.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <string>

#include "koopcore/controls.hpp"
#include "table/lattice.hpp"
#include "table/moves.hpp"
#include "table/potentials.hpp"

namespace koopcore {
namespace detail {
namespace {

Index owner(const Term& term, Index variables) {
  return term.derivative.empty() ? variables : term.derivative.front().first;
}

// `shifts` has been reserved, so the spans into it stay valid.
Move to_move(const Term& term, std::vector<Shift>& shifts) {
  Move move;
  move.coefficient = term.coefficient;
  std::map<Index, int> change;
  for (const auto& [variable, exponent] : term.power) change[variable] = static_cast<int>(exponent);
  const Shift* begin = shifts.data() + shifts.size();
  for (const auto& [variable, order] : term.derivative) {
    change[variable] -= static_cast<int>(order);
    if (move.order == 0) {
      move.order = static_cast<int>(order);
    } else {
      shifts.push_back({variable, static_cast<int>(order)});
    }
  }
  move.also_needs = {begin, shifts.data() + shifts.size()};
  for (const auto& [variable, amount] : change) {
    if (amount == 0) continue;
    shifts.push_back({variable, amount});
    move.key = move.key + key_of(variable, amount);
  }
  move.change = {move.also_needs.end(), shifts.data() + shifts.size()};
  return move;
}

std::shared_ptr<const Moves> to_moves(Index variables, const std::vector<Term>& terms) {
  if (variables > kMaxVariables) {
    throw LimitError("a table holds up to " + std::to_string(kMaxVariables) + " variables");
  }
  std::vector<const Term*> sorted;
  std::size_t shifts = 0;
  for (const Term& term : terms) {
    validate(term.power, variables);
    validate(term.derivative, variables);
    if (!std::isfinite(term.coefficient)) throw std::invalid_argument("a rate is not finite");
    if (term.coefficient != 0) sorted.push_back(&term);
    shifts += term.power.size() + (2 * term.derivative.size());
  }
  std::stable_sort(sorted.begin(), sorted.end(), [variables](const Term* a, const Term* b) {
    return owner(*a, variables) < owner(*b, variables);
  });

  auto moves = std::make_shared<Moves>();
  moves->variables = variables;
  moves->shifts.reserve(shifts);
  moves->first.assign(variables + 2, 0);
  for (const Term* term : sorted) {
    moves->all.push_back(to_move(*term, moves->shifts));
    ++moves->first[owner(*term, variables) + 1];
  }
  for (Index i = 0; i <= variables; ++i) moves->first[i + 1] += moves->first[i];
  add_potentials(*moves);
  return moves;
}

}  // namespace

const Lattice& Moves::lattice() const {
  std::call_once(lattice_built_,
                 [this] { lattice_ = std::make_shared<const Lattice>(variables, all); });
  return *lattice_;
}

void append_moved(Span<Factor> state, Span<Shift> change, std::vector<Factor>& out) {
  const Factor* next = state.begin();
  for (const Shift shift : change) {
    while (next != state.end() && next->variable() < shift.variable) out.push_back(*next++);
    int exponent = shift.amount;
    if (next != state.end() && next->variable() == shift.variable) exponent += (next++)->exponent();
    const auto unsigned_exponent = static_cast<std::uint32_t>(exponent);
    if (unsigned_exponent > kMaxExponent) exponent_too_large(unsigned_exponent);
    if (exponent != 0) out.emplace_back(shift.variable, unsigned_exponent);
  }
  while (next != state.end()) out.push_back(*next++);
}

}  // namespace detail

Table::Table(std::uint32_t variables, const std::vector<Term>& terms)
    : moves_(detail::to_moves(variables, terms)) {}

std::uint32_t Table::variables() const { return moves_->variables; }

}  // namespace koopcore
