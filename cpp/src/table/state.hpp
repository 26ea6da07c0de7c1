// A state of the dual process: the exponents of one monomial.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "koopcore/query.hpp"

namespace koopcore::detail {

using Index = std::uint32_t;
inline constexpr Index kNone = std::numeric_limits<Index>::max();

template <class T>
struct Span {
  const T* first = nullptr;
  const T* last = nullptr;

  Span() = default;
  Span(const T* begin, const T* end) : first(begin), last(end) {}
  Span(const std::vector<T>& all) : first(all.data()), last(all.data() + all.size()) {}
  [[nodiscard]] const T* begin() const { return first; }
  [[nodiscard]] const T* end() const { return last; }
  [[nodiscard]] std::size_t size() const { return static_cast<std::size_t>(last - first); }
  [[nodiscard]] bool empty() const { return first == last; }
};

template <class T, class Allocator>
std::size_t bytes_of(const std::vector<T, Allocator>& values) {
  return values.capacity() * sizeof(T);
}

inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

class Factor {
 public:
  Factor() = default;
  Factor(Index variable, std::uint32_t exponent) : bits_(variable << 12U | exponent) {}
  [[nodiscard]] Index variable() const { return bits_ >> 12U; }
  [[nodiscard]] int exponent() const { return static_cast<int>(bits_ & kMaxExponent); }

 private:
  std::uint32_t bits_ = 0;
};

// A 128-bit fingerprint that is linear in the exponents, so a jump adds a constant to it and a
// neighbour is looked up without being built. Among 10^9 states, two collide with odds below
// 10^-18.
struct Key {
  std::uint64_t low = 0;
  std::uint64_t high = 0;

  friend Key operator+(Key a, Key b) { return {a.low + b.low, a.high + b.high}; }
  friend bool operator==(Key a, Key b) { return ((a.low ^ b.low) | (a.high ^ b.high)) == 0; }
};

Key key_of(Index variable, int exponent);
Key key_of(const Monomial& monomial);

// These throw std::invalid_argument or LimitError.
void validate(const Monomial& monomial, Index variables);
void validate(const Query& query, Index variables);
[[noreturn]] void exponent_too_large(std::size_t exponent);

}  // namespace koopcore::detail
