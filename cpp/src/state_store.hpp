// The states found so far, numbered in the order of their discovery.
#pragma once

#include <memory_resource>
#include <unordered_map>
#include <vector>

#include "moves.hpp"

namespace koopcore::detail {

class StateStore {
 public:
  StateStore() { index_.reserve(kInitialStates); }

  [[nodiscard]] Index size() const { return static_cast<Index>(keys_.size()); }
  [[nodiscard]] Key key(Index state) const { return keys_[state]; }
  [[nodiscard]] Span<Factor> factors(Index state) const {
    return {factors_.data() + first_[state], factors_.data() + first_[state + 1]};
  }

  [[nodiscard]] Index find(Key key) const {
    const auto place = index_.find(key);
    return place == index_.end() ? kNone : place->second;
  }

  // Adds `parent + change`, whose key is new. `parent` must not point into this store.
  Index add(Key key, Span<Factor> parent, Span<Shift> change) {
    const Index state = size();
    append_moved(parent, change, factors_);
    first_.push_back(factors_.size());
    keys_.push_back(key);
    index_.emplace(key, state);
    return state;
  }

  [[nodiscard]] std::size_t bytes() const {
    return (index_.size() * 48) + (2 * index_.bucket_count() * sizeof(void*)) + bytes_of(keys_) +
           bytes_of(factors_) + bytes_of(first_);
  }

 private:
  static constexpr std::size_t kInitialStates = 512;

  struct Hash {
    std::size_t operator()(Key key) const noexcept { return key.high >> 32U; }
  };

  std::pmr::monotonic_buffer_resource arena_{kInitialStates * 48};
  std::pmr::unordered_map<Key, Index, Hash> index_{&arena_};
  std::vector<Key> keys_;
  std::vector<Factor> factors_;
  std::vector<std::size_t> first_{0};
};

}  // namespace koopcore::detail
