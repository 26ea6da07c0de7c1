// A lower bound on the jumps from a state to the nearest target.
#pragma once

#include <algorithm>
#include <vector>

#include "table/moves.hpp"
#include "table/reach.hpp"

namespace koopcore::detail {

// No move lowers the bound by more than one. So it never overestimates, and a state is first
// found at its true depth whatever the budget.
class Bound {
 public:
  struct Potentials {
    std::int64_t near;
    std::int64_t far;
  };

  // With no targets, every state counts as one.
  Bound(const Moves& moves, const std::vector<Polynomial>& targets);

  [[nodiscard]] Potentials at(Span<Factor> state) const {
    Potentials sum{-target_.near, -target_.far};
    for (const Factor factor : state) {
      const Weights& weights = weights_[factor.variable()];
      sum.near += (weights.near * factor.exponent()) +
                  (parity_[factor.variable()] * std::int64_t{factor.exponent() % 2});
      sum.far += weights.far * factor.exponent();
    }
    return sum;
  }

  // The bound after `move`, from the state being walked. kNever if no target can be reached.
  [[nodiscard]] int after(const Move& move, Potentials before, Span<Factor> state,
                          const Walker& walker) const {
    std::int64_t near = before.near + move.near;
    for (const Shift shift : move.change) {
      const int flip = (shift.amount & 1) * (1 - (2 * (walker.exponent(shift.variable) & 1)));
      near += std::int64_t{flip} * parity_[shift.variable];
    }
    const std::int64_t height =
        std::clamp(std::max(near, before.far + move.far), std::int64_t{0}, kNever * kJump);
    const int jumps = static_cast<int>(static_cast<std::uint32_t>(height + kJump - 1) /
                                       static_cast<std::uint32_t>(kJump));
    return hops_.empty() ? jumps : std::max(jumps, hops_after(move, state));
  }

  // Whether `after` reads the whole state.
  [[nodiscard]] bool uses_hops() const { return !hops_.empty(); }

 private:
  [[nodiscard]] int hops_after(const Move& move, Span<Factor> state) const;

  const Weights* weights_;
  std::vector<int> parity_;
  Potentials target_{0, 0};  // the highest among the targets
  std::vector<int> hops_;    // empty where it would not help
};

}  // namespace koopcore::detail
