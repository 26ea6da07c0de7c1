// Memory for large arrays that are read at random. The standard's polymorphic allocators would
// serve, but they need macOS 14.
#pragma once

#include <cstddef>
#include <memory>
#include <vector>

namespace koopcore::detail {

// Asks for huge pages where the system has them: with small ones, most random reads also miss the
// table of address translations.
void* allocate_pages(std::size_t bytes, std::size_t alignment);
void free_pages(void* memory, std::size_t bytes, std::size_t alignment) noexcept;

template <class T>
struct PageAllocator {
  using value_type = T;

  PageAllocator() = default;
  template <class U>
  PageAllocator(const PageAllocator<U>& /*other*/) {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(allocate_pages(count * sizeof(T), alignof(T)));
  }
  void deallocate(T* values, std::size_t count) {
    free_pages(values, count * sizeof(T), alignof(T));
  }

  friend bool operator==(PageAllocator /*a*/, PageAllocator /*b*/) { return true; }
  friend bool operator!=(PageAllocator /*a*/, PageAllocator /*b*/) { return false; }
};

template <class T>
using PagedVector = std::vector<T, PageAllocator<T>>;

// Hands out pieces of ever larger chunks, and frees them only all at once.
class Arena {
 public:
  explicit Arena(std::size_t first_bytes) : next_bytes_(first_bytes) {}
  Arena(const Arena&) = delete;
  Arena& operator=(const Arena&) = delete;

  // `alignment` is at most that of std::max_align_t.
  void* allocate(std::size_t bytes, std::size_t alignment) {
    if (std::align(alignment, bytes, free_, free_bytes_) == nullptr) add_chunk(bytes);
    void* piece = free_;
    free_ = static_cast<std::byte*>(free_) + bytes;
    free_bytes_ -= bytes;
    return piece;
  }

 private:
  struct Free {
    std::size_t bytes;
    void operator()(void* chunk) const { free_pages(chunk, bytes, alignof(std::max_align_t)); }
  };

  void add_chunk(std::size_t least_bytes);

  std::vector<std::unique_ptr<void, Free>> chunks_;
  void* free_ = nullptr;
  std::size_t free_bytes_ = 0;
  std::size_t next_bytes_;
};

template <class T>
struct ArenaAllocator {
  using value_type = T;

  explicit ArenaAllocator(Arena& source) : arena(&source) {}
  template <class U>
  ArenaAllocator(const ArenaAllocator<U>& other) : arena(other.arena) {}

  T* allocate(std::size_t count) {
    // NOLINTNEXTLINE(bugprone-sizeof-expression): a map's buckets are pointers
    return static_cast<T*>(arena->allocate(count * sizeof(T), alignof(T)));
  }
  void deallocate(T* /*values*/, std::size_t /*count*/) {}

  friend bool operator==(ArenaAllocator a, ArenaAllocator b) { return a.arena == b.arena; }
  friend bool operator!=(ArenaAllocator a, ArenaAllocator b) { return a.arena != b.arena; }

  Arena* arena;
};

}  // namespace koopcore::detail
