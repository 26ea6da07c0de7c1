#include "graph/bound.hpp"

namespace koopcore::detail {
namespace {

// In a small model every variable is a hop or two from every other.
constexpr Index kFewestVariablesForHops = 8;

}  // namespace

Bound::Bound(const Moves& moves, const std::vector<Polynomial>& targets)
    : weights_(moves.weights.data()) {
  parity_.reserve(moves.variables);
  for (const Weights& weights : moves.weights) parity_.push_back(static_cast<int>(weights.parity));
  if (targets.empty()) {
    const std::int64_t above_all = std::int64_t{1} << 60U;
    target_ = {above_all, above_all};
    return;
  }
  std::vector<Index> wanted;
  bool constant_wanted = false;
  for (const Polynomial& polynomial : targets) {
    for (const auto& [monomial, weight] : polynomial) {
      Potentials sum{0, 0};
      for (const auto& [variable, exponent] : monomial) {
        sum.near += weights_[variable].near * exponent;
        sum.far += weights_[variable].far * exponent;
        parity_[variable] = 0;  // a target may need this exponent odd
        wanted.push_back(variable);
      }
      target_ = {std::max(target_.near, sum.near), std::max(target_.far, sum.far)};
      constant_wanted = constant_wanted || monomial.empty();
    }
  }
  if (!constant_wanted && moves.variables >= kFewestVariablesForHops &&
      moves.of_order_zero().empty()) {
    hops_ = hops_to(moves, std::move(wanted));
  }
}

int Bound::hops_after(const Move& move, Span<Factor> state) const {
  int fewest = kNever;
  for (const Shift shift : move.change) {
    if (shift.amount > 0) fewest = std::min(fewest, hops_[shift.variable]);
  }
  for (const Factor factor : state) {
    const auto removes = [factor](Shift shift) {
      return shift.variable == factor.variable() && shift.amount == -factor.exponent();
    };
    if (hops_[factor.variable()] < fewest &&
        std::none_of(move.change.begin(), move.change.end(), removes)) {
      fewest = hops_[factor.variable()];
    }
  }
  return fewest;
}

}  // namespace koopcore::detail
