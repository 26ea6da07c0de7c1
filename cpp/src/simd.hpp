// What it takes to compile one kernel for several instruction sets and pick among them at run time.
#pragma once

#include <cstddef>
#include <cstring>
#include <memory>
#include <new>

#ifdef __GNUC__
#define KOOPCORE_INLINE __attribute__((always_inline)) inline
#define KOOPCORE_UNROLL _Pragma("GCC unroll 12")
#else
#define KOOPCORE_INLINE inline
#define KOOPCORE_UNROLL
#endif

#define KOOPCORE_AVX2 __attribute__((target("avx2,fma")))
#define KOOPCORE_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,fma")))

namespace koopcore::detail {

// Uninitialised doubles on a cache line, which is also the alignment of the widest vector.
class AlignedArray {
 public:
  explicit AlignedArray(std::size_t size)
      : values_(static_cast<double*>(::operator new(size * sizeof(double), kAlignment))),
        size_(size) {}

  void zero() { std::memset(values_.get(), 0, size_ * sizeof(double)); }
  [[nodiscard]] double* data() const { return values_.get(); }
  double& operator[](std::size_t i) const { return values_.get()[i]; }

 private:
  static constexpr std::align_val_t kAlignment{64};
  struct Free {
    void operator()(double* values) const { ::operator delete(values, kAlignment); }
  };

  std::unique_ptr<double, Free> values_;
  std::size_t size_;
};

}  // namespace koopcore::detail
