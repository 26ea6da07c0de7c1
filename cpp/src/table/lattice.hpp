// The integer lattice that the moves span. It exposes symmetries such as parity.
#pragma once

#include <map>
#include <vector>

#include "table/moves.hpp"

namespace koopcore::detail {

class Lattice {
 public:
  using Vector = std::map<Index, std::int64_t>;

  Lattice(Index variables, const std::vector<Move>& moves);

  // States with different residues are never joined by a path.
  [[nodiscard]] Vector residue(const Monomial& state) const;
  // What it took to build, in the units of WorkMeter.
  [[nodiscard]] double work() const { return work_; }

 private:
  Index root(Index variable);
  bool insert(Vector vector, std::size_t& work);

  // Variables that one move exchanges share a class. The last class is "no variable".
  std::vector<Index> class_of_;
  std::map<Index, Vector> echelon_;  // by leading class
  bool known_ = true;                // false if elimination grew too large to finish
  double work_ = 0;
};

}  // namespace koopcore::detail
