// The states found so far, numbered in the order of their discovery.
#pragma once

#include <functional>
#include <unordered_map>
#include <vector>

#include "runtime/pages.hpp"
#include "table/moves.hpp"

namespace koopcore::detail {

class StateStore {
 public:
  StateStore();

  [[nodiscard]] Index size() const { return static_cast<Index>(keys_.size()); }
  [[nodiscard]] Key key(Index state) const { return keys_[state]; }
  [[nodiscard]] Span<Factor> factors(Index state) const {
    return {factors_.data() + first_[state], factors_.data() + first_[state + 1]};
  }

  [[nodiscard]] Index find(Key key) const {
    const Index hint = hints_[key.low >> shift_];
    if (hint == kNone) return kNone;
    if (keys_[hint & ~kShared] == key) return hint & ~kShared;
    return (hint & kShared) == 0 ? kNone : look_up(key);
  }

  // Sets each item's `state` from its `key`. In a large store every lookup misses the cache, and
  // asking ahead lets the misses overlap.
  template <class Item>
  void find_all(std::vector<Item>& items) const {
    const std::size_t count = items.size();
    const std::size_t ahead = size() > kStatesInCache ? kAhead : count;
    for (std::size_t i = 0; i < count; ++i) {
      if (i + (2 * ahead) < count) prefetch(&hints_[items[i + (2 * ahead)].key.low >> shift_]);
      if (i + ahead < count) {
        const Index hint = hints_[items[i + ahead].key.low >> shift_];
        prefetch(&keys_[hint == kNone ? 0 : hint & ~kShared]);
      }
      items[i].state = find(items[i].key);
    }
  }

  // Adds `parent + change`, whose key is new. `parent` must not point into this store.
  Index add(Key key, Span<Factor> parent, Span<Shift> change);

  [[nodiscard]] std::size_t bytes() const;

 private:
  static constexpr Index kShared = 1U << 31U;
  static constexpr Index kStatesInCache = 20'000;
  static constexpr std::size_t kAhead = 12;

  using NodeAllocator = ArenaAllocator<std::pair<const Key, Index>>;
  struct Hash {
    // The map divides by its size, which is quicker on 32 bits.
    std::size_t operator()(Key key) const noexcept { return key.high >> 32U; }
  };

  [[nodiscard]] Index look_up(Key key) const;
  void leave_hint(Index state);

  Arena arena_;
  std::unordered_map<Key, Index, Hash, std::equal_to<>, NodeAllocator> index_{
      NodeAllocator(arena_)};
  // A direct-mapped cache of the map: the first state in each slot, and whether there are more.
  // It answers most lookups with no division and no pointer to chase.
  PagedVector<Index> hints_;
  unsigned shift_;
  PagedVector<Key> keys_;
  std::vector<Factor> factors_;
  std::vector<std::size_t> first_;
};

}  // namespace koopcore::detail
