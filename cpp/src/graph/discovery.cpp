#include "graph/discovery.hpp"

#include <algorithm>

namespace koopcore::detail {
namespace {

constexpr std::size_t kStatesPerTask = 512;
constexpr std::size_t kAhead = 8;

constexpr std::size_t kWorkPerTask = 60;
constexpr std::size_t kWorkPerOpenState = 3;
constexpr std::size_t kWorkPerMove = 8;
constexpr std::size_t kWorkPerFactor = 3;
constexpr std::size_t kWorkPerJump = 25;
constexpr double kWorkPerNewState = 150;

std::size_t tasks_for(std::size_t states) { return (states + kStatesPerTask - 1) / kStatesPerTask; }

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
  const std::size_t tried = workspace.walker.walk(factors, [&](const Move& move, double /*rate*/) {
    if (move.change.empty()) return;
    const int length = depth + 1 + bound_.after(move, potentials, factors, workspace.walker);
    resume_at = std::min(resume_at, length > budget ? length : kNever);
    if (length <= budget && length >= before.resume_at) {
      workspace.jumps.push_back({key + move.key, &move, before.state, kNone});
    }
  });
  open.resume_at = resume_at;
  workspace.work +=
      tried * (kWorkPerMove + (bound_.uses_hops() ? kWorkPerFactor * factors.size() : 0));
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

// Threads only read. New states are added, and work is charged, task by task in the order of the
// layer, so neither the numbering nor the place where work runs out depends on the threads.
void Discovery::expand(int depth, std::size_t first_task, std::size_t tasks) {
  std::vector<Open>& layer = open_[depth];
  const auto start = [&](std::size_t task) {
    return layer.size() * (first_task + task) / tasks_for(layer.size());
  };
  while (workspaces_.size() < tasks) {
    workspaces_.push_back({Walker(moves_), {}});
    workspaces_.back().jumps.reserve(128);
  }
  runtime_.run(tasks, true, [&](std::size_t task, int /*thread*/) {
    Workspace& own = workspaces_[task];
    const std::size_t begin = start(task);
    const std::size_t end = start(task + 1);
    own.jumps.clear();
    own.work = kWorkPerTask + (kWorkPerOpenState * (end - begin));
    for (std::size_t i = begin; i < end; ++i) {
      if (layer[i].resume_at <= budget_) list_jumps(layer[i], depth, own);
    }
    states_.find_all(own.jumps);
  });
  for (std::size_t task = 0; task < tasks; ++task) {
    const Workspace& own = workspaces_[task];
    runtime_.work().charge(static_cast<double>(own.work + (kWorkPerJump * own.jumps.size())));
    const Index known = states_.size();
    record(own.jumps, depth);
    runtime_.work().charge(kWorkPerNewState * (states_.size() - known));
  }
}

void Discovery::grow(int budget) {
  budget_ = budget;
  next_budget_ = kNever;
  const auto threads = static_cast<std::size_t>(runtime_.threads());
  std::size_t unchecked = 0;
  runtime_.work().charge(static_cast<double>(open_.size()));
  for (std::size_t depth = 0; depth < open_.size(); ++depth) {
    if (open_[depth].empty()) continue;
    if (depth + 1 == open_.size()) open_.emplace_back().reserve(32);
    std::vector<Open>& layer = open_[depth];
    const std::size_t tasks = tasks_for(layer.size());
    for (std::size_t first = 0; first < tasks; first += threads) {
      const std::size_t count = std::min(threads, tasks - first);
      expand(static_cast<int>(depth), first, count);
      unchecked += tasks == 1 ? layer.size() : count * kStatesPerTask;
      if (unchecked >= threads * kStatesPerTask) {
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
