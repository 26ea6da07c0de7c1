#include "graph/state_store.hpp"

namespace koopcore::detail {
namespace {

constexpr std::size_t kInitialStates = 512;
constexpr unsigned kInitialHintBits = 11;
constexpr std::size_t kNodeBytes = 32;

}  // namespace

StateStore::StateStore()
    : arena_(kInitialStates * (kNodeBytes + 16)),
      hints_(1U << kInitialHintBits, kNone),
      shift_(64 - kInitialHintBits) {
  index_.reserve(kInitialStates);
  keys_.reserve(kInitialStates);
  factors_.reserve(2 * kInitialStates);
  first_.reserve(kInitialStates);
  first_.push_back(0);
}

Index StateStore::look_up(Key key) const {
  const auto place = index_.find(key);
  return place == index_.end() ? kNone : place->second;
}

void StateStore::leave_hint(Index state) {
  Index& hint = hints_[keys_[state].low >> shift_];
  hint = hint == kNone ? state : hint | kShared;
}

Index StateStore::add(Key key, Span<Factor> parent, Span<Shift> change) {
  const Index state = size();
  append_moved(parent, change, factors_);
  first_.push_back(factors_.size());
  keys_.push_back(key);
  index_.emplace(key, state);
  if (std::size_t{3} * state > hints_.size()) {
    hints_.assign(2 * hints_.size(), kNone);
    --shift_;
    for (Index earlier = 0; earlier < state; ++earlier) leave_hint(earlier);
  }
  leave_hint(state);
  return state;
}

std::size_t StateStore::bytes() const {
  // The arena grows in steps, and keeps the bucket arrays that the map has outgrown.
  return (index_.size() * kNodeBytes * 5 / 4) + (2 * index_.bucket_count() * sizeof(void*)) +
         bytes_of(hints_) + bytes_of(keys_) + bytes_of(factors_) + bytes_of(first_);
}

}  // namespace koopcore::detail
