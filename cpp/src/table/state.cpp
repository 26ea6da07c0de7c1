#include "table/state.hpp"

#include <algorithm>
#include <cmath>
#include <string>

#include "koopcore/controls.hpp"

namespace koopcore::detail {
namespace {

// The SplitMix64 output function: fixed, well-mixed words, the same on every platform.
std::uint64_t mixed(std::uint64_t counter) {
  std::uint64_t word = counter * 0x9E3779B97F4A7C15ULL;
  word = (word ^ (word >> 30U)) * 0xBF58476D1CE4E5B9ULL;
  word = (word ^ (word >> 27U)) * 0x94D049BB133111EBULL;
  return word ^ (word >> 31U);
}

void validate(const std::vector<Polynomial>& polynomials, Index variables) {
  for (const Polynomial& polynomial : polynomials) {
    for (const auto& [monomial, coefficient] : polynomial) {
      detail::validate(monomial, variables);
      if (!std::isfinite(coefficient)) throw std::invalid_argument("a coefficient is not finite");
    }
  }
}

}  // namespace

Key key_of(Index variable, int exponent) {
  const auto times = static_cast<std::uint64_t>(static_cast<std::int64_t>(exponent));
  return {times * mixed((2ULL * variable) + 1), times * mixed((2ULL * variable) + 2)};
}

Key key_of(const Monomial& monomial) {
  Key key;
  for (const auto& [variable, exponent] : monomial) {
    key = key + key_of(variable, static_cast<int>(exponent));
  }
  return key;
}

void exponent_too_large(std::size_t exponent) {
  throw LimitError("the exponent " + std::to_string(exponent) +
                   " is too large for the state key, which holds up to " +
                   std::to_string(kMaxExponent));
}

void validate(const Monomial& monomial, Index variables) {
  Index lowest = 0;
  for (const auto& [variable, exponent] : monomial) {
    if (variable < lowest || variable >= variables || exponent == 0) {
      throw std::invalid_argument(
          "a monomial lists variables of the table in ascending order, with positive exponents");
    }
    if (exponent > kMaxExponent) exponent_too_large(exponent);
    lowest = variable + 1;
  }
}

void validate(const Query& query, Index variables) {
  validate(query.sources, variables);
  validate(query.targets, variables);
  const Starts& starts = query.starts;
  if (starts.values.size() != starts.count * variables * std::max<std::size_t>(starts.orders, 1)) {
    throw std::invalid_argument("the starts do not match the number of variables");
  }
}

}  // namespace koopcore::detail
