// Weights on the variables that say how fast the moves can change a state.
#pragma once

#include <vector>

#include "table/moves.hpp"

namespace koopcore::detail {

// Large weights w <= cap such that no move lowers sign * (w . n) by more than kJump.
std::vector<std::int64_t> potential(const Moves& moves, int sign, std::int64_t cap);

// Fills in all that `Moves` derives from the moves themselves.
void add_potentials(Moves& moves);

}  // namespace koopcore::detail
