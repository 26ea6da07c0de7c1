#include "runtime/pages.hpp"

#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace koopcore::detail {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20U;

class LargePages : public std::pmr::memory_resource {
  static std::align_val_t aligned(std::size_t bytes, std::size_t alignment) {
    return std::align_val_t{bytes >= kHugePage ? kHugePage : alignment};
  }
  static bool plain(std::size_t bytes, std::size_t alignment) {
    return bytes < kHugePage && alignment <= alignof(std::max_align_t);
  }

  void* do_allocate(std::size_t bytes, std::size_t alignment) override {
    if (plain(bytes, alignment)) return ::operator new(bytes);
    void* memory = ::operator new(bytes, aligned(bytes, alignment));
#ifdef MADV_HUGEPAGE
    if (bytes >= kHugePage) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    return memory;
  }

  void do_deallocate(void* memory, std::size_t bytes, std::size_t alignment) override {
    if (plain(bytes, alignment)) {
      ::operator delete(memory);
    } else {
      ::operator delete(memory, aligned(bytes, alignment));
    }
  }

  [[nodiscard]] bool do_is_equal(const memory_resource& other) const noexcept override {
    return this == &other;
  }
};

}  // namespace

std::pmr::memory_resource* large_pages() {
  static LargePages resource;
  return &resource;
}

}  // namespace koopcore::detail
