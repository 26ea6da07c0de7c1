#include "runtime/pages.hpp"

#include <algorithm>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace koopcore::detail {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20U;

std::align_val_t aligned(std::size_t bytes, std::size_t alignment) {
  return std::align_val_t{bytes >= kHugePage ? kHugePage : alignment};
}

bool plain(std::size_t bytes, std::size_t alignment) {
  return bytes < kHugePage && alignment <= alignof(std::max_align_t);
}

}  // namespace

void* allocate_pages(std::size_t bytes, std::size_t alignment) {
  if (plain(bytes, alignment)) return ::operator new(bytes);
  void* memory = ::operator new(bytes, aligned(bytes, alignment));
#ifdef MADV_HUGEPAGE
  if (bytes >= kHugePage) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
  return memory;
}

void free_pages(void* memory, std::size_t bytes, std::size_t alignment) noexcept {
  if (plain(bytes, alignment)) {
    ::operator delete(memory);
  } else {
    ::operator delete(memory, aligned(bytes, alignment));
  }
}

void Arena::add_chunk(std::size_t least_bytes) {
  const std::size_t bytes = std::max(least_bytes, next_bytes_);
  std::unique_ptr<void, Free> chunk(allocate_pages(bytes, alignof(std::max_align_t)), Free{bytes});
  chunks_.push_back(std::move(chunk));
  free_ = chunks_.back().get();
  free_bytes_ = bytes;
  next_bytes_ += next_bytes_ / 2;
}

}  // namespace koopcore::detail
