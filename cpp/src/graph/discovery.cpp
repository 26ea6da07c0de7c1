#include "graph/discovery.hpp"

#include <algorithm>

namespace koopcore::detail {
namespace {

constexpr std::size_t kStatesPerTask = 512;
constexpr std::size_t kAhead = 8;

}  // namespace

Discovery::Discovery(const Moves& moves, const Query& query, Runtime& runtime)
    : moves_(moves), runtime_(runtime), bound_(moves, query.targets), open_(1) {
  nodes_.reserve(512);
  links_.reserve(2048);
  for (const Polynomial& source : query.sources) {
    for (const auto& [monomial, coefficient] : source) {
      parent_.clear();
      for (const auto& [variable, exponent] : monomial) parent_.emplace_back(variable, exponent);
      const Key key = key_of(monomial);
      if (states_.find(key) == kNone) add(key, {}, 0);
    }
  }
}

Index Discovery::add(Key key, Span<Shift> change, int depth) {
  const Index state = states_.add(key, parent_, change);
  nodes_.push_back({depth, kNone});
  open_[depth].push_back({state, 0});
  return state;
}

// Lists the jumps that the budget now allows for the first time.
void Discovery::list_jumps(Open& open, int depth, Workspace& workspace) const {
  const Span<Factor> factors = states_.factors(open.state);
  const Key key = states_.key(open.state);
  const Bound::Potentials potentials = bound_.at(factors);
  const int budget = budget_;
  const Open before = open;
  int resume_at = kNever;
  workspace.walker.walk(factors, [&](const Move& move, double /*rate*/) {
    if (move.change.empty()) return;
    const int length = depth + 1 + bound_.after(move, potentials, factors, workspace.walker);
    resume_at = std::min(resume_at, length > budget ? length : kNever);
    if (length <= budget && length >= before.resume_at) {
      workspace.jumps.push_back({key + move.key, &move, before.state, kNone});
    }
  });
  open.resume_at = resume_at;
}

void Discovery::record(const std::vector<Jump>& jumps, int depth) {
  for (std::size_t i = 0; i < jumps.size(); ++i) {
    if (i + kAhead < jumps.size() && jumps[i + kAhead].state != kNone) {
      prefetch(&nodes_[jumps[i + kAhead].state]);
    }
    const Jump& jump = jumps[i];
    // An earlier jump of this batch may have added it.
    Index child = jump.state != kNone ? jump.state : states_.find(jump.key);
    if (child == kNone) {
      const Span<Factor> factors = states_.factors(jump.parent);
      parent_.assign(factors.begin(), factors.end());
      child = add(jump.key, jump.move->change, depth + 1);
    }
    links_.push_back({jump.parent, nodes_[child].last_link});
    nodes_[child].last_link = static_cast<Index>(links_.size() - 1);
  }
}

// Threads only read. New states are added in the order of their parents, whoever found them, so
// the numbering does not depend on the number of threads.
void Discovery::expand(Open* begin, Open* end, int depth) {
  const auto count = static_cast<std::size_t>(end - begin);
  const std::size_t tasks = (count + kStatesPerTask - 1) / kStatesPerTask;
  while (workspaces_.size() < tasks) {
    workspaces_.push_back({Walker(moves_), {}});
    workspaces_.back().jumps.reserve(128);
  }
  runtime_.run(tasks, true, [&](std::size_t task, int /*thread*/) {
    Workspace& own = workspaces_[task];
    own.jumps.clear();
    for (Open* open = begin + (count * task / tasks); open != begin + (count * (task + 1) / tasks);
         ++open) {
      if (open->resume_at <= budget_) list_jumps(*open, depth, own);
    }
    states_.find_all(own.jumps);
  });
  for (std::size_t task = 0; task < tasks; ++task) record(workspaces_[task].jumps, depth);
}

void Discovery::grow(int budget) {
  budget_ = budget;
  next_budget_ = kNever;
  const std::size_t batch = kStatesPerTask * runtime_.threads();
  std::size_t unchecked = 0;
  for (std::size_t depth = 0; depth < open_.size(); ++depth) {
    if (open_[depth].empty()) continue;
    if (depth + 1 == open_.size()) open_.emplace_back().reserve(32);
    std::vector<Open>& layer = open_[depth];
    for (std::size_t first = 0; first < layer.size(); first += batch) {
      const std::size_t count = std::min(batch, layer.size() - first);
      expand(&layer[first], &layer[first] + count, static_cast<int>(depth));
      unchecked += count;
      if (unchecked >= batch) {
        unchecked = 0;
        runtime_.check();
        // The longest array may be about to double, and is held twice while it moves.
        runtime_.require(bytes(), 2 * bytes_of(links_));
      }
    }
    std::size_t kept = 0;
    for (const Open open : layer) {
      if (open.resume_at < kNever) layer[kept++] = open;
      next_budget_ = std::min(next_budget_, open.resume_at);
    }
    layer.resize(kept);
  }
}

// Each state's links are a chain. Following all chains a link at a time lets the misses overlap.
void Discovery::list_parents(Span<Index> children, std::vector<Index>& parents) const {
  std::vector<Index> chains;
  chains.reserve(children.size());
  for (const Index child : children) chains.push_back(nodes_[child].last_link);
  parents.clear();
  while (!chains.empty()) {
    chains.erase(std::remove(chains.begin(), chains.end(), kNone), chains.end());
    for (Index& link : chains) {
      parents.push_back(links_[link].parent);
      link = links_[link].previous;
    }
  }
}

std::size_t Discovery::bytes() const {
  std::size_t total = states_.bytes() + bytes_of(nodes_) + bytes_of(links_);
  for (const std::vector<Open>& layer : open_) total += bytes_of(layer);
  return total;
}

}  // namespace koopcore::detail
