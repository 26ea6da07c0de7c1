// The states found so far, numbered in the order of their discovery.
#pragma once

#include <memory_resource>
#include <unordered_map>
#include <vector>

#include "moves.hpp"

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

  // Adds `parent + change`, whose key is new. `parent` must not point into this store.
  Index add(Key key, Span<Factor> parent, Span<Shift> change);

  [[nodiscard]] std::size_t bytes() const;

 private:
  static constexpr Index kShared = 1U << 31U;

  struct Hash {
    // The map divides by its size, which is quicker on 32 bits.
    std::size_t operator()(Key key) const noexcept { return key.high >> 32U; }
  };

  [[nodiscard]] Index look_up(Key key) const;
  void leave_hint(Index state);

  std::pmr::monotonic_buffer_resource arena_;
  std::pmr::unordered_map<Key, Index, Hash> index_{&arena_};
  // A direct-mapped cache of the map: the first state in each slot, and whether there are more.
  // It answers most lookups with no division and no pointer to chase.
  std::vector<Index> hints_;
  unsigned shift_;
  std::vector<Key> keys_;
  std::vector<Factor> factors_;
  std::vector<std::size_t> first_;
};

}  // namespace koopcore::detail
