#include "table/potentials.hpp"

#include <algorithm>
#include <deque>
#include <numeric>

namespace koopcore::detail {
namespace {

// Keeps the near potential useful where the targets hold variables that never fall.
constexpr std::int64_t kNearCap = 4 * kJump;
// A closed system needs weights up to the product of its degrees.
constexpr std::int64_t kLargestClosingWeight = 1 << 20;
// On a cycle that gains degree, a weight would creep up to that limit one unit at a time.
constexpr int kMostRaises = 256;

// Repeats relax(move, touch) until nothing changes. It calls touch(variable) on a change, which
// queues the moves that add that variable (under `sign`) again.
template <class Relax>
void relax_all(const Moves& moves, int sign, Relax relax) {
  std::vector<std::vector<Index>> adders(moves.variables);
  for (Index m = 0; m < moves.all.size(); ++m) {
    for (const Shift shift : moves.all[m].change) {
      if (sign * shift.amount > 0) adders[shift.variable].push_back(m);
    }
  }
  std::deque<Index> queue(moves.all.size());
  std::iota(queue.begin(), queue.end(), 0);
  std::vector<bool> queued(moves.all.size(), true);
  const auto touch = [&](Index variable) {
    for (const Index m : adders[variable]) {
      if (!queued[m]) queue.push_back(m);
      queued[m] = true;
    }
  };
  while (!queue.empty()) {
    const Index m = queue.front();
    queue.pop_front();
    queued[m] = false;
    relax(moves.all[m], touch);
  }
}

struct Balance {
  std::int64_t added = 0;    // weighted
  std::int64_t removed = 0;  // plain degree
};

Balance balance(const Move& move, int sign, const std::vector<std::int64_t>& weights) {
  Balance result;
  for (const Shift shift : move.change) {
    const int amount = sign * shift.amount;
    if (amount > 0) {
      result.added += amount * weights[shift.variable];
    } else {
      result.removed -= amount;
    }
  }
  return result;
}

void add_creators(Moves& moves) {
  moves.creators.resize(moves.variables);
  for (Index variable = 0; variable < moves.variables; ++variable) {
    for (const Move& move : moves.of(variable)) {
      for (const Shift shift : move.change) {
        if (shift.amount < 0) continue;
        moves.creators[shift.variable].push_back(variable);
        for (const Shift need : move.also_needs) {
          moves.creators[shift.variable].push_back(need.variable);
        }
      }
    }
  }
}

// Variables that close have positive weights under which no move raises the weighted degree.
void add_closure(Moves& moves) {
  std::vector<std::int64_t> degree(moves.variables, 1);
  std::vector<int> raises(moves.variables, 0);
  relax_all(moves, 1, [&](const Move& move, const auto& touch) {
    const auto [added, removed] = balance(move, 1, degree);
    for (const Shift shift : move.change) {
      if (shift.amount > 0) continue;
      const std::int64_t needed = std::min((added + removed - 1) / removed, kLargestClosingWeight);
      if (needed > degree[shift.variable]) {
        degree[shift.variable] =
            ++raises[shift.variable] > kMostRaises ? kLargestClosingWeight : needed;
        touch(shift.variable);
      }
    }
  });
  const auto only_adds = [&](const Move& move) {
    return !move.change.empty() && balance(move, 1, degree).removed == 0;
  };
  const Span<Move> everywhere = moves.of_order_zero();
  moves.closes.assign(moves.variables,
                      std::none_of(everywhere.begin(), everywhere.end(), only_adds));
  std::vector<Index> unclosed;
  for (Index variable = 0; variable < moves.variables; ++variable) {
    const Span<Move> own = moves.of(variable);
    if (degree[variable] == kLargestClosingWeight ||
        std::any_of(own.begin(), own.end(), only_adds)) {
      unclosed.push_back(variable);
    }
  }
  while (!unclosed.empty()) {
    const Index variable = unclosed.back();
    unclosed.pop_back();
    if (!moves.closes[variable]) continue;
    moves.closes[variable] = false;
    unclosed.insert(unclosed.end(), moves.creators[variable].begin(),
                    moves.creators[variable].end());
  }
}

// What a move leaves unspent of its one jump is shared by the parities that it flips.
void share_slack(const Move& move, std::vector<Weights>& weights) {
  const auto flips = [](Shift shift) { return shift.amount % 2 != 0; };
  const auto count = std::count_if(move.change.begin(), move.change.end(), flips);
  for (const Shift shift : move.change) {
    std::int64_t& parity = weights[shift.variable].parity;
    if (flips(shift)) parity = std::min(parity, (kJump + move.near) / count);
  }
}

}  // namespace

std::vector<std::int64_t> potential(const Moves& moves, int sign, std::int64_t cap) {
  std::vector<std::int64_t> weights(moves.variables, cap);
  relax_all(moves, sign, [&](const Move& move, const auto& touch) {
    const auto [added, removed] = balance(move, sign, weights);
    for (const Shift shift : move.change) {
      if (sign * shift.amount > 0) continue;
      const std::int64_t allowed = (kJump + added) / removed;
      if (allowed < weights[shift.variable]) {
        weights[shift.variable] = allowed;
        touch(shift.variable);
      }
    }
  });
  return weights;
}

void add_potentials(Moves& moves) {
  const std::vector<std::int64_t> near = potential(moves, 1, kNearCap);
  const std::vector<std::int64_t> far = potential(moves, 1, kForever);
  for (Index i = 0; i < moves.variables; ++i) moves.weights.push_back({near[i], kJump, far[i]});
  for (Move& move : moves.all) {
    std::int64_t undoable = 0;
    for (const Shift shift : move.change) {
      move.near += shift.amount * near[shift.variable];
      move.far += shift.amount * far[shift.variable];
      undoable += shift.amount * std::min(near[shift.variable], kJump);
    }
    share_slack(move, moves.weights);
    moves.stride = std::max(moves.stride, 1 + static_cast<int>((undoable + kJump - 1) / kJump));
  }
  add_creators(moves);
  add_closure(moves);
}

}  // namespace koopcore::detail
