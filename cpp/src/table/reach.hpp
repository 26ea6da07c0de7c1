// Proofs that no path joins a source to a target, so that their element is exactly zero.
#pragma once

#include <vector>

#include "runtime/work.hpp"
#include "table/lattice.hpp"
#include "table/moves.hpp"

namespace koopcore::detail {

inline constexpr int kNever = 1 << 22;

// For each variable, the fewest jumps in which it can give rise to one of `wanted`, or kNever.
std::vector<int> hops_to(const Moves& moves, std::vector<Index> wanted);

// The jumps within which any move can show in the answer. It is longer than `Moves::stride` where
// a move starts a long detour, as into a chain of delay stages.
int stride_towards(const Moves& moves, const std::vector<Polynomial>& targets);

// Numbers the lattice residues of the polynomials; kNone for one that mixes several.
struct Symmetry {
  Symmetry(const Moves& moves, const Query& query);

  [[nodiscard]] bool separates(std::size_t row, std::size_t column) const {
    return !columns.empty() && rows[row] != columns[column] && rows[row] != kNone &&
           columns[column] != kNone;
  }

  std::vector<Index> rows;
  std::vector<Index> columns;
};

// False means unknown. It costs a pass over the table.
bool never_joined(const Moves& moves, const Polynomial& source, const Polynomial& target,
                  WorkMeter& work);

}  // namespace koopcore::detail
