// How far the linear terms carry a signal from the sources, as along a chain of delay stages.
// What comes back from far away can be large although every shorter path adds next to nothing.
#pragma once

#include <vector>

#include "table/moves.hpp"

namespace koopcore::detail {

struct Transport {
  int bulk = 0;   // jumps in which most of a source moves as far as it will
  int front = 0;  // jumps to the last variable that more than `faint` of the signal reaches
  std::vector<double> signals;  // the strongest after each number of jumps
};

Transport transport(const Moves& moves, const std::vector<Polynomial>& sources, double time,
                    double faint);

}  // namespace koopcore::detail
