#include "table/reach.hpp"

#include <algorithm>

#include "table/potentials.hpp"

namespace koopcore::detail {
namespace {

// A ladder spans two strides, so it sees a detour that is only this much longer than one.
constexpr int kShortDetour = 2;
constexpr double kWorkPerEntry = 10;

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

  [[nodiscard]] bool block(const Monomial& source, const Monomial& target, WorkMeter& work) const {
    work.charge(kWorkPerEntry * moves_.entries());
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
    if (std::max(to_raise, to_lower) >= kNever * kJump) return true;
    // A part of the model can have a symmetry that the whole lacks.
    const std::vector<Move> usable = usable_moves(source, change);
    if (usable.size() == moves_.all.size()) return false;
    const Lattice lattice(moves_.variables, usable);
    work.charge(lattice.work());
    return lattice.residue(source) != lattice.residue(target);
  }

 private:
  // Leaves out the moves of variables that never appear, and those that overshoot for good.
  [[nodiscard]] std::vector<Move> usable_moves(const Monomial& source,
                                               const std::map<Index, std::int64_t>& change) const {
    const auto overshoots = [&](Shift shift) {
      const auto wanted = change.find(shift.variable);
      return !falls_[shift.variable] && (wanted == change.end() || shift.amount > wanted->second);
    };
    std::vector<bool> appears(moves_.variables, false);
    std::vector<Index> pending{moves_.variables};  // the owner of the moves of order 0
    const auto add = [&](Index variable) {
      if (!appears[variable]) pending.push_back(variable);
      appears[variable] = true;
    };
    for (const auto& [variable, exponent] : source) add(variable);
    std::vector<Move> usable;
    while (!pending.empty()) {
      const Index owner = pending.back();
      pending.pop_back();
      for (const Move& move : moves_.of(owner)) {
        if (std::any_of(move.change.begin(), move.change.end(), overshoots)) continue;
        usable.push_back(move);
        for (const Shift shift : move.change) {
          if (shift.amount > 0) add(shift.variable);
        }
      }
    }
    return usable;
  }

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

int stride_towards(const Moves& moves, const std::vector<Polynomial>& targets) {
  std::vector<Index> wanted;
  for (const Polynomial& target : targets) {
    for (const auto& [monomial, weight] : target) {
      for (const auto& [variable, exponent] : monomial) wanted.push_back(variable);
    }
  }
  const std::vector<int> hops = hops_to(moves, std::move(wanted));
  std::int64_t longest = 0;
  for (const Move& move : moves.all) {
    // What a move adds must either vanish or turn into a variable of a target.
    std::int64_t to_vanish = 0;
    std::int64_t to_arrive = 0;
    for (const Shift shift : move.change) {
      const std::int64_t far = moves.weights[shift.variable].far;
      const std::int64_t away = hops[shift.variable];
      to_vanish += shift.amount * (far < kNever * kJump ? far : 0);
      to_arrive += shift.amount * (away < kNever ? away : 0);
    }
    longest = std::max({longest, 1 + ((to_vanish + kJump - 1) / kJump), 1 + to_arrive});
  }
  return static_cast<int>(std::clamp<std::int64_t>(longest - kShortDetour, moves.stride, kNever));
}

Symmetry::Symmetry(const Moves& moves, const Query& query) {
  std::map<Lattice::Vector, Index> numbers;
  rows = number_residues(moves.lattice(), query.sources, numbers);
  columns = number_residues(moves.lattice(), query.targets, numbers);
}

bool never_joined(const Moves& moves, const Polynomial& source, const Polynomial& target,
                  WorkMeter& work) {
  work.charge(kWorkPerEntry * moves.entries());
  const Obstacles obstacles(moves);
  for (const auto& from : source) {
    for (const auto& to : target) {
      if (!obstacles.block(from.first, to.first, work)) return false;
    }
  }
  return true;
}

}  // namespace koopcore::detail
