// What it takes to compile one kernel for several instruction sets and pick among them at run time.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <memory>

#include "runtime/pages.hpp"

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

#ifdef __GNUC__
using Pair = double __attribute__((vector_size(16)));
using Four = double __attribute__((vector_size(32)));
using Eight = double __attribute__((vector_size(64)));
#else
using Pair = double;
#endif

// Uninitialised doubles on a cache line, which is also the alignment of the widest vector.
class AlignedArray {
 public:
  explicit AlignedArray(std::size_t size)
      : values_(static_cast<double*>(allocate_pages(size * sizeof(double), kAlignment)),
                Free{size}) {}

  // One of `parts` equal stretches.
  void zero(std::size_t part = 0, std::size_t parts = 1) {
    const std::size_t size = values_.get_deleter().size;
    std::fill(data() + (size * part / parts), data() + (size * (part + 1) / parts), 0.0);
  }
  [[nodiscard]] double* data() const { return values_.get(); }
  double& operator[](std::size_t i) const { return values_.get()[i]; }

 private:
  static constexpr std::size_t kAlignment = 64;
  struct Free {
    std::size_t size;
    void operator()(double* values) const { free_pages(values, size * sizeof(double), kAlignment); }
  };

  std::unique_ptr<double, Free> values_;
};

}  // namespace koopcore::detail
