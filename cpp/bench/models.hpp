// Tables of the models that the benchmark and the tests use.
#pragma once

#include <algorithm>
#include <vector>

#include "koopcore/koopcore.hpp"

namespace models {

using koopcore::Monomial;
using koopcore::Term;

// Van der Pol oscillators in a ring, with x_k and y_k at 2k and 2k + 1. One alone is the paper's.
inline std::vector<Term> oscillator_ring(std::uint32_t count) {
  std::vector<Term> terms;
  for (std::uint32_t k = 0; k < count; ++k) {
    const std::uint32_t x = 2 * k;
    const std::uint32_t y = x + 1;
    terms.push_back({1, {{y, 1}}, {{x, 1}}});
    terms.push_back({1, {{y, 1}}, {{y, 1}}});
    terms.push_back({-1, {{x, 2}, {y, 1}}, {{y, 1}}});
    terms.push_back({count == 1 ? -1.0 : -2.0, {{x, 1}}, {{y, 1}}});
    terms.push_back({0.125, {}, {{x, 2}}});
    terms.push_back({0.125, {}, {{y, 2}}});
    if (count == 1) break;
    terms.push_back({0.5, {{2 * ((k + 1) % count), 1}}, {{y, 1}}});
    terms.push_back({0.5, {{2 * ((k + count - 1) % count), 1}}, {{y, 1}}});
  }
  return terms;
}

// Lorenz-96 with forcing 8 and noise 0.5, about its fixed point.
inline std::vector<Term> lorenz96(std::uint32_t count) {
  const auto product = [](std::uint32_t a, std::uint32_t b) {
    return Monomial{{std::min(a, b), 1}, {std::max(a, b), 1}};
  };
  std::vector<Term> terms;
  for (std::uint32_t i = 0; i < count; ++i) {
    const std::uint32_t next = (i + 1) % count;
    const std::uint32_t previous = (i + count - 1) % count;
    const std::uint32_t before = (i + count - 2) % count;
    terms.push_back({1, product(next, previous), {{i, 1}}});
    terms.push_back({-1, product(before, previous), {{i, 1}}});
    terms.push_back({8, {{next, 1}}, {{i, 1}}});
    terms.push_back({-8, {{before, 1}}, {{i, 1}}});
    terms.push_back({-1, {{i, 1}}, {{i, 1}}});
    terms.push_back({0.125, {}, {{i, 2}}});
  }
  return terms;
}

inline koopcore::Query element(const Monomial& source, const Monomial& target) {
  return {{{{source, 1.0}}}, {{{target, 1.0}}}, {}};
}

// x_0^2 -> 1
inline koopcore::Query second_moment() { return element({{0, 2}}, {}); }

}  // namespace models
