// The generator of a polynomial SDE, as a table of terms c * x^m * d^k.
#pragma once

#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

namespace koopcore {

// A state packs each variable and its exponent into 32 bits.
inline constexpr std::uint32_t kMaxExponent = (1U << 12U) - 1;
inline constexpr std::uint32_t kMaxVariables = 1U << 20U;

// (variable, exponent) pairs, with variables ascending and exponents positive. {} is the constant.
using Monomial = std::vector<std::pair<std::uint32_t, std::uint32_t>>;
using Polynomial = std::vector<std::pair<Monomial, double>>;

// coefficient * x^power * d^derivative, of any order.
struct Term {
  double coefficient;
  Monomial power;
  Monomial derivative;
};

namespace detail {
struct Moves;
}

// Immutable, cheap to copy and safe to share between threads.
class Table {
 public:
  // Throws std::invalid_argument on a malformed term and LimitError past the limits above.
  Table(std::uint32_t variables, const std::vector<Term>& terms);

  [[nodiscard]] std::uint32_t variables() const;
  [[nodiscard]] const detail::Moves& moves() const { return *moves_; }

 private:
  std::shared_ptr<const detail::Moves> moves_;
};

}  // namespace koopcore
