#include "reach.hpp"

#include <algorithm>

#include "potentials.hpp"

namespace koopcore::detail {
namespace {

std::vector<Index> number_residues(const Lattice& lattice, const std::vector<Polynomial>& all,
                                   std::map<Lattice::Vector, Index>& numbers) {
  std::vector<Index> result;
  for (const Polynomial& polynomial : all) {
    Index shared = kNone;
    for (std::size_t i = 0; i < polynomial.size(); ++i) {
      const auto next = static_cast<Index>(numbers.size());
      const Index own =
          numbers.try_emplace(lattice.residue(polynomial[i].first), next).first->second;
      shared = i == 0 || own == shared ? own : kNone;
    }
    result.push_back(shared);
  }
  return result;
}

class Obstacles {
 public:
  explicit Obstacles(const Moves& moves)
      : moves_(moves),
        rise_(potential(moves, -1, kForever)),
        rises_(moves.variables, false),
        falls_(moves.variables, false) {
    for (const Move& move : moves.all) {
      for (const Shift shift : move.change) {
        (shift.amount > 0 ? rises_ : falls_)[shift.variable] = true;
      }
    }
  }

  [[nodiscard]] bool block(const Monomial& source, const Monomial& target) const {
    if (moves_.lattice().residue(source) != moves_.lattice().residue(target)) return true;
    std::map<Index, std::int64_t> change;
    for (const auto& [variable, exponent] : source) change[variable] -= exponent;
    for (const auto& [variable, exponent] : target) change[variable] += exponent;
    std::int64_t to_raise = 0;
    std::int64_t to_lower = 0;
    for (const auto& [variable, amount] : change) {
      if (amount > 0 && (!rises_[variable] || !can_create(source, variable))) return true;
      if (amount < 0 && !falls_[variable]) return true;
      to_raise += amount * rise_[variable];
      to_lower -= amount * moves_.weights[variable].far;
    }
    return std::max(to_raise, to_lower) >= kNever * kJump;
  }

 private:
  [[nodiscard]] bool can_create(const Monomial& source, Index variable) const {
    if (!moves_.of_order_zero().empty()) return true;
    const std::vector<int> hops = hops_to(moves_, {variable});
    return std::any_of(source.begin(), source.end(),
                       [&](const auto& factor) { return hops[factor.first] != kNever; });
  }

  const Moves& moves_;
  std::vector<std::int64_t> rise_;
  std::vector<bool> rises_;
  std::vector<bool> falls_;
};

}  // namespace

std::vector<int> hops_to(const Moves& moves, std::vector<Index> wanted) {
  std::vector<int> hops(moves.variables, kNever);
  for (const Index variable : wanted) hops[variable] = 0;
  for (std::size_t next = 0; next < wanted.size(); ++next) {
    const Index variable = wanted[next];
    for (const Index creator : moves.creators[variable]) {
      if (hops[creator] != kNever) continue;
      hops[creator] = hops[variable] + 1;
      wanted.push_back(creator);
    }
  }
  return hops;
}

Symmetry::Symmetry(const Moves& moves, const Query& query) {
  std::map<Lattice::Vector, Index> numbers;
  rows = number_residues(moves.lattice(), query.sources, numbers);
  columns = number_residues(moves.lattice(), query.targets, numbers);
}

bool never_joined(const Moves& moves, const Polynomial& source, const Polynomial& target) {
  const Obstacles obstacles(moves);
  for (const auto& from : source) {
    for (const auto& to : target) {
      if (!obstacles.block(from.first, to.first)) return false;
    }
  }
  return true;
}

}  // namespace koopcore::detail
