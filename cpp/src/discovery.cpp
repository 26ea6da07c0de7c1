#include "discovery.hpp"

#include <algorithm>

namespace koopcore::detail {
namespace {

constexpr std::size_t kStatesBetweenChecks = 4096;

}  // namespace

Discovery::Discovery(const Moves& moves, const Query& query, Runtime& runtime)
    : moves_(moves), runtime_(runtime), bound_(moves, query.targets), walker_(moves), open_(1) {
  nodes_.reserve(512);
  links_.reserve(2048);
  for (const Polynomial& source : query.sources) {
    for (const auto& [monomial, coefficient] : source) {
      parent_.clear();
      for (const auto& [variable, exponent] : monomial) parent_.emplace_back(variable, exponent);
      const Key key = key_of(monomial);
      if (states_.find(key) == kNone) add(key, parent_, {}, 0);
    }
  }
}

Index Discovery::add(Key key, Span<Factor> parent, Span<Shift> change, int depth) {
  const Index state = states_.add(key, parent, change);
  nodes_.push_back({depth, kNone});
  open_[depth].push_back({state, 0});
  return state;
}

void Discovery::expand(Open& open, int depth) {
  const Span<Factor> factors = states_.factors(open.state);
  parent_.assign(factors.begin(), factors.end());
  const Key key = states_.key(open.state);
  const Bound::Potentials potentials = bound_.at(parent_);
  int resume_at = kNever;
  walker_.walk(parent_, [&](const Move& move, double /*rate*/) {
    if (move.change.empty()) return;
    const int length = depth + 1 + bound_.after(move, potentials, parent_, walker_);
    if (length > budget_) {
      resume_at = std::min(resume_at, length);
    } else if (length >= open.resume_at) {
      Index child = states_.find(key + move.key);
      if (child == kNone) child = add(key + move.key, parent_, move.change, depth + 1);
      links_.push_back({open.state, nodes_[child].last_link});
      nodes_[child].last_link = static_cast<Index>(links_.size() - 1);
    }
  });
  open.resume_at = resume_at;
}

void Discovery::grow(int budget) {
  budget_ = budget;
  next_budget_ = kNever;
  std::size_t expanded = 0;
  for (std::size_t depth = 0; depth < open_.size(); ++depth) {
    if (open_[depth].empty()) continue;
    if (depth + 1 == open_.size()) open_.emplace_back().reserve(32);
    std::vector<Open>& layer = open_[depth];
    std::size_t kept = 0;
    for (Open open : layer) {
      if (open.resume_at <= budget) {
        expand(open, static_cast<int>(depth));
        if (++expanded % kStatesBetweenChecks == 0) {
          runtime_.check();
          runtime_.require(bytes());
        }
      }
      if (open.resume_at < kNever) layer[kept++] = open;
      next_budget_ = std::min(next_budget_, open.resume_at);
    }
    layer.resize(kept);
  }
}

std::size_t Discovery::bytes() const {
  std::size_t total = states_.bytes() + bytes_of(nodes_) + bytes_of(links_);
  for (const std::vector<Open>& layer : open_) total += bytes_of(layer);
  return total;
}

}  // namespace koopcore::detail
