// Breadth-first search from the sources, within a jump budget that can be raised.
#pragma once

#include <vector>

#include "bound.hpp"
#include "runtime.hpp"
#include "state_store.hpp"

namespace koopcore::detail {

class Discovery {
 public:
  Discovery(const Moves& moves, const Query& query, Runtime& runtime);

  // Finds every state whose depth plus bound is at most `budget`, keeping what is known.
  void grow(int budget);

  [[nodiscard]] int budget() const { return budget_; }
  // The least budget at which a move is still untried; kNever once all states are found.
  [[nodiscard]] int next_budget() const { return next_budget_; }
  [[nodiscard]] bool exhausted() const { return next_budget_ == kNever; }

  [[nodiscard]] const Moves& moves() const { return moves_; }
  [[nodiscard]] const Bound& bound() const { return bound_; }
  [[nodiscard]] const StateStore& states() const { return states_; }
  [[nodiscard]] int depth(Index state) const { return nodes_[state].depth; }
  [[nodiscard]] std::size_t bytes() const;

  // Visits the states that jump to `state` on some path within the budget.
  template <class Visit>
  void for_each_parent(Index state, Visit&& visit) const {
    for (Index link = nodes_[state].last_link; link != kNone; link = links_[link].previous) {
      visit(links_[link].parent);
    }
  }

 private:
  struct Node {
    int depth;
    Index last_link;
  };
  struct Link {
    Index parent;
    Index previous;
  };
  // A state whose moves have been tried for budgets below `resume_at`.
  struct Open {
    Index state;
    int resume_at;
  };

  Index add(Key key, Span<Factor> parent, Span<Shift> change, int depth);
  void expand(Open& open, int depth);

  const Moves& moves_;
  Runtime& runtime_;
  Bound bound_;
  Walker walker_;
  StateStore states_;
  std::vector<Node> nodes_;
  std::vector<Link> links_;
  std::vector<std::vector<Open>> open_;  // by depth
  std::vector<Factor> parent_;
  int budget_ = 0;
  int next_budget_ = 0;
};

}  // namespace koopcore::detail
