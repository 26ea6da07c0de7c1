#include "table/lattice.hpp"

#include <algorithm>
#include <cstdlib>
#include <numeric>

namespace koopcore::detail {
namespace {

constexpr std::int64_t kLargestEntry = std::int64_t{1} << 30U;
constexpr std::size_t kLargestWork = 20'000'000;
constexpr double kWorkPerEntry = 40;

// vector -= times * row. False if an entry grows so large that the next product could overflow.
bool subtract(Lattice::Vector& vector, std::int64_t times, const Lattice::Vector& row) {
  bool small = true;
  for (const auto& [index, entry] : row) {
    const std::int64_t result = vector[index] -= times * entry;
    if (result == 0) vector.erase(index);
    small = small && std::abs(result) < kLargestEntry;
  }
  return small;
}

}  // namespace

Index Lattice::root(Index variable) {
  while (class_of_[variable] != variable) {
    variable = class_of_[variable] = class_of_[class_of_[variable]];
  }
  return variable;
}

Lattice::Lattice(Index variables, const std::vector<Move>& moves) : class_of_(variables + 1) {
  std::iota(class_of_.begin(), class_of_.end(), 0);
  const auto join = [this](Index a, Index b) {
    a = root(a);
    b = root(b);
    class_of_[std::min(a, b)] = std::max(a, b);
  };
  for (const Move& move : moves) {
    const Shift* shift = move.change.begin();
    if (move.change.empty() || std::abs(shift[0].amount) != 1) continue;
    if (move.change.size() == 1) join(shift[0].variable, variables);
    if (move.change.size() == 2 && shift[0].amount == -shift[1].amount) {
      join(shift[0].variable, shift[1].variable);
    }
  }
  for (Index variable = 0; variable < variables; ++variable) {
    class_of_[variable] = root(variable);
  }
  std::size_t work = 0;
  known_ = insert({{variables, 1}}, work);
  for (const Move& move : moves) {
    Vector vector;
    for (const Shift shift : move.change) {
      subtract(vector, -shift.amount, {{class_of_[shift.variable], 1}});
    }
    known_ = known_ && insert(std::move(vector), work);
  }
  work_ = kWorkPerEntry * static_cast<double>(work + variables + moves.size());
}

// Euclid's algorithm on the leading entries.
bool Lattice::insert(Vector vector, std::size_t& work) {
  while (!vector.empty()) {
    const auto [lead, entry] = *vector.begin();
    const auto [place, added] = echelon_.try_emplace(lead, vector);
    if (added) return true;
    Vector& row = place->second;
    work += row.size();
    if (work > kLargestWork || !subtract(vector, entry / row.begin()->second, row)) return false;
    if (vector.count(lead) != 0) std::swap(vector, row);
  }
  return true;
}

Lattice::Vector Lattice::residue(const Monomial& state) const {
  Vector vector;
  if (!known_) return vector;
  for (const auto& [variable, exponent] : state) vector[class_of_[variable]] += exponent;
  for (auto next = vector.begin(); next != vector.end();) {
    const auto [lead, entry] = *next;
    if (const auto row = echelon_.find(lead); row != echelon_.end()) {
      const std::int64_t pivot = row->second.begin()->second;
      const std::int64_t remainder = ((entry % pivot) + std::abs(pivot)) % std::abs(pivot);
      subtract(vector, (entry - remainder) / pivot, row->second);
    }
    next = vector.upper_bound(lead);
  }
  return vector;
}

}  // namespace koopcore::detail
