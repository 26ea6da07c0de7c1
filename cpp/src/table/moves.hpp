// The table as jumps between states, indexed by the variable that each differentiates.
#pragma once

#include <memory>
#include <mutex>
#include <vector>

#include "table/state.hpp"

namespace koopcore::detail {

class Lattice;

struct Shift {
  Index variable;
  int amount;
};

// Potentials count in fractions of a jump, so that they can be integers.
inline constexpr std::int64_t kJump = 48;
// The weight of a variable whose degree no jump can lower.
inline constexpr std::int64_t kForever = kJump << 24U;

// c x^m d^k takes the state n to n + m - k at the rate c n! / (n - k)!.
struct Move {
  double coefficient = 0;
  int order = 0;           // of the derivative in the variable that indexes this move
  Span<Shift> also_needs;  // the derivatives in other variables
  Span<Shift> change;      // m - k; empty on the diagonal
  Key key;
  std::int64_t near = 0;  // what the move adds to the two linear potentials
  std::int64_t far = 0;
};

// No move lowers sum(near * n + parity * odd(n)) or sum(far * n) by more than kJump.
struct Weights {
  std::int64_t near = 0;
  std::int64_t parity = 0;
  std::int64_t far = 0;
};

struct Moves {
  Index variables = 0;
  std::vector<Shift> shifts;
  std::vector<Move> all;
  std::vector<Index> first;  // moves of variable i start at first[i]; those of order 0 come last

  std::vector<Weights> weights;
  std::vector<std::vector<Index>> creators;  // variables whose moves raise this one
  std::vector<bool> closes;                  // its powers reach finitely many states
  int stride = 1;                            // jumps to make the largest move and undo it

  [[nodiscard]] Span<Move> of(Index variable) const {
    return {all.data() + first[variable], all.data() + first[variable + 1]};
  }
  [[nodiscard]] Span<Move> of_order_zero() const { return of(variables); }
  // The variables, moves and shifts that one pass over the table reads.
  [[nodiscard]] double entries() const {
    return static_cast<double>(variables + all.size() + shifts.size());
  }
  [[nodiscard]] const Lattice& lattice() const;

 private:
  mutable std::once_flag lattice_built_;
  mutable std::shared_ptr<const Lattice> lattice_;
};

// Walks the moves of one state at a time. Each thread needs its own.
class Walker {
 public:
  explicit Walker(const Moves& moves) : moves_(moves), exponents_(moves.variables, 0) {}

  // Calls visit(move, rate) for each move that applies to the state. Returns how many were tried.
  template <class Visit>
  std::size_t walk(Span<Factor> state, Visit&& visit) {
    std::size_t tried = moves_.of_order_zero().size();
    for (const Factor factor : state) exponents_[factor.variable()] = factor.exponent();
    for (const Factor factor : state) {
      const int exponent = factor.exponent();
      tried += moves_.of(factor.variable()).size();
      for (const Move& move : moves_.of(factor.variable())) {
        if (exponent < move.order) continue;
        double count = falling(exponent, move.order);
        for (const Shift need : move.also_needs) {
          count *= falling(exponents_[need.variable], need.amount);
        }
        if (count != 0) visit(move, move.coefficient * count);
      }
    }
    for (const Move& move : moves_.of_order_zero()) visit(move, move.coefficient);
    for (const Factor factor : state) exponents_[factor.variable()] = 0;
    return tried;
  }

  // In the state being walked.
  [[nodiscard]] int exponent(Index variable) const { return exponents_[variable]; }

 private:
  static double falling(int exponent, int order) {
    double product = exponent;
    for (int k = 1; k < order; ++k) product *= exponent - k;
    return product;
  }

  const Moves& moves_;
  std::vector<int> exponents_;
};

// Appends the factors of state + change.
void append_moved(Span<Factor> state, Span<Shift> change, std::vector<Factor>& out);

}  // namespace koopcore::detail
