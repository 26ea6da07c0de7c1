// In large or small units the amplitude of x^k leaves the range of a double long before its share
// of the answer does. Lost to underflow, it would make all larger truncations agree.
#pragma once

#include "graph/graph.hpp"

namespace koopcore::detail {

// Scales each state by a power of two near its worth to the targets, if any is extreme. That
// changes no reading, not even by rounding.
void balance(Graph& graph, double horizon);

}  // namespace koopcore::detail
