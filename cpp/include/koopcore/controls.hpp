// Resources that a call may use, and the errors for running out of them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <stdexcept>

namespace koopcore {

class LimitError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Widest first. `scalar` takes one lane at a time; `baseline` is what every CPU of the build has.
enum class Simd : std::uint8_t { best, avx512, avx2, baseline, scalar };

// What `Simd::best` means on this CPU.
Simd best_simd();

// The OpenMP default; 1 without OpenMP or in a forked child.
int default_threads();

struct Controls {
  int threads = 0;  // 0: default_threads()
  std::size_t memory_bytes = std::numeric_limits<std::size_t>::max();
  double seconds = std::numeric_limits<double>::infinity();
  Simd simd = Simd::best;
  // Called on the calling thread about ten times a second. It cancels the job by throwing.
  std::function<void()> poll;
};

}  // namespace koopcore
