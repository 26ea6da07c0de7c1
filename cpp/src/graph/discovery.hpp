// Breadth-first search from the sources, within a jump budget that can be raised.
#pragma once

#include <vector>

#include "graph/bound.hpp"
#include "graph/state_store.hpp"
#include "runtime/runtime.hpp"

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
  [[nodiscard]] std::size_t links() const { return links_.size(); }
  [[nodiscard]] std::size_t bytes() const;

  // The states that jump to one of `children` on some path within the budget, with repeats.
  void list_parents(Span<Index> children, std::vector<Index>& parents) const;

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

  struct Jump {
    Key key;
    const Move* move;
    Index parent;
    Index state;
  };
  // One thread's tools, on cache lines of their own.
  struct alignas(64) Workspace {
    Walker walker;
    std::vector<Jump> jumps;
    std::size_t work = 0;
  };

  Index add(Key key, Span<Shift> change, int depth);
  void list_jumps(Open& open, int depth, Workspace& workspace) const;
  void expand(int depth, std::size_t first_task, std::size_t tasks);
  void record(const std::vector<Jump>& jumps, int depth);

  const Moves& moves_;
  Runtime& runtime_;
  Bound bound_;
  std::vector<Workspace> workspaces_;
  StateStore states_;
  PagedVector<Node> nodes_;
  PagedVector<Link> links_;
  std::vector<std::vector<Open>> open_;  // by depth
  std::vector<Factor> parent_;
  int budget_ = 0;
  int next_budget_ = 0;
};

}  // namespace koopcore::detail
