// Random tables, and a brute-force search that shares no code with the core.
#pragma once

#include <map>
#include <random>
#include <vector>

#include "koopcore/koopcore.hpp"
#include "models.hpp"

namespace support {

using koopcore::Monomial;
using koopcore::Term;
using Exponents = std::vector<int>;

inline koopcore::Table van_der_pol() { return {2, models::oscillator_ring(1)}; }

// dx = -x dt + 0.5 dW
inline koopcore::Table ornstein_uhlenbeck() {
  return {1, {{-1, {{0, 1}}, {{0, 1}}}, {0.125, {}, {{0, 2}}}}};
}

inline koopcore::Controls on_threads(int threads) {
  koopcore::Controls controls;
  controls.threads = threads;
  return controls;
}

// The standard fixes the engine's output but not that of its distributions.
inline std::uint32_t below(std::mt19937& random, std::uint32_t count) { return random() % count; }

inline Monomial random_monomial(std::mt19937& random, std::uint32_t variables,
                                std::uint32_t degree) {
  std::map<std::uint32_t, std::uint32_t> exponents;
  for (std::uint32_t k = 0; k < degree; ++k) ++exponents[below(random, variables)];
  return {exponents.begin(), exponents.end()};
}

// Derivatives have orders from `lowest_order` to 3.
inline std::vector<Term> random_terms(std::mt19937& random, std::uint32_t variables,
                                      std::uint32_t count, std::uint32_t lowest_order) {
  std::vector<Term> terms;
  for (std::uint32_t k = 0; k < count; ++k) {
    const std::uint32_t order =
        below(random, 2) == 0 ? 1 : lowest_order + below(random, 4 - lowest_order);
    terms.push_back({1.0 + k, random_monomial(random, variables, below(random, 4)),
                     random_monomial(random, variables, order)});
  }
  return terms;
}

inline Exponents dense(const Monomial& monomial, std::uint32_t variables) {
  Exponents exponents(variables);
  for (const auto& [i, exponent] : monomial) exponents[i] = static_cast<int>(exponent);
  return exponents;
}

inline Monomial sparse(const Exponents& exponents) {
  Monomial monomial;
  for (std::uint32_t i = 0; i < exponents.size(); ++i) {
    if (exponents[i] != 0) monomial.emplace_back(i, exponents[i]);
  }
  return monomial;
}

inline std::vector<Exponents> neighbours(const std::vector<Term>& terms, const Exponents& state) {
  std::vector<Exponents> found;
  for (const Term& term : terms) {
    Exponents next = state;
    bool applies = true;
    for (const auto& [i, order] : term.derivative) {
      next[i] -= static_cast<int>(order);
      applies = applies && next[i] >= 0;
    }
    for (const auto& [i, power] : term.power) next[i] += static_cast<int>(power);
    if (applies) found.push_back(next);
  }
  return found;
}

// The fewest jumps to each state within `limit` of the source.
inline std::map<Exponents, int> depths(const std::vector<Term>& terms, const Exponents& source,
                                       int limit) {
  std::map<Exponents, int> found{{source, 0}};
  std::vector<Exponents> layer{source};
  for (int depth = 1; depth <= limit; ++depth) {
    std::vector<Exponents> next;
    for (const Exponents& state : layer) {
      for (const Exponents& child : neighbours(terms, state)) {
        if (found.emplace(child, depth).second) next.push_back(child);
      }
    }
    layer = std::move(next);
  }
  return found;
}

}  // namespace support
