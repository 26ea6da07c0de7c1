// The plain way to run the paper's procedure in two variables: a fresh hash map at every step.
#pragma once

#include <array>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "koopcore/table.hpp"

namespace baseline {

class HashMapResolvent {
 public:
  explicit HashMapResolvent(const std::vector<koopcore::Term>& terms) {
    for (const koopcore::Term& term : terms) {
      Jump jump{term.coefficient, {}, {}};
      for (const auto& [i, power] : term.power) jump.change[i] += static_cast<int>(power);
      for (const auto& [i, order] : term.derivative) {
        jump.order[i] = static_cast<int>(order);
        jump.change[i] -= static_cast<int>(order);
      }
      (jump.change == State{} ? stays_ : jumps_).push_back(jump);
    }
  }

  // source -> 1 with M factors. With `prune`, it drops states whose degree is too high to come
  // back in the steps that are left.
  [[nodiscard]] double product(std::array<int, 2> source, double time, int factors,
                               bool prune) const {
    const double step = time / factors;
    std::unordered_map<std::uint64_t, double> now{{pack(source), 1.0}};
    for (int left = factors - 1; left >= 0; --left) {
      std::unordered_map<std::uint64_t, double> next;
      next.reserve(2 * now.size());
      for (const auto& [key, weight] : now) {
        const State state{static_cast<int>(key >> 32U), static_cast<int>(key & 0xFFFFFFFFU)};
        const double stayed = weight * stay(state, step);
        if (!prune || state[0] + state[1] <= 2 * left) next[key] += stayed;
        for (const Jump& jump : jumps_) {
          const double rate = jump.rate(state);
          const State to{state[0] + jump.change[0], state[1] + jump.change[1]};
          if (rate == 0 || (prune && to[0] + to[1] > 2 * left)) continue;
          next[pack(to)] += stayed * step * rate * stay(to, step);
        }
      }
      now = std::move(next);
    }
    return now[0];
  }

 private:
  using State = std::array<int, 2>;

  struct Jump {
    double coefficient;
    State order;
    State change;

    [[nodiscard]] double rate(State state) const {
      double product = coefficient;
      for (std::size_t i = 0; i < 2; ++i) {
        for (int k = 0; k < order[i]; ++k) product *= state[i] - k;
      }
      return product;
    }
  };

  static std::uint64_t pack(State state) {
    return static_cast<std::uint64_t>(state[0]) << 32U | static_cast<std::uint64_t>(state[1]);
  }

  [[nodiscard]] double stay(State state, double step) const {
    double diagonal = 0;
    for (const Jump& jump : stays_) diagonal += jump.rate(state);
    return 1 / (1 - (step * diagonal));
  }

  std::vector<Jump> stays_;
  std::vector<Jump> jumps_;
};

}  // namespace baseline
