#include "paths/interpreter.hpp"

#include <algorithm>

#include "paths/operations.hpp"

namespace koopcore::detail {
namespace {

KOOPCORE_INLINE void add_row(const double* from, double* __restrict to) {
  for (std::size_t i = 0; i < kBlock; ++i) to[i] += from[i];
}

KOOPCORE_INLINE void take_step(const Program& step, double* registers, double time, double* clips) {
  const std::size_t variables = step.outputs.size();
  std::fill_n(registers + (variables * kBlock), kBlock, time);
  run(step, registers, clips);
  for (std::size_t v = 0; v < variables; ++v) {
    add_row(registers + (step.outputs[v] * kBlock), registers + (v * kBlock));
  }
}

template <auto FourWords>
KOOPCORE_INLINE void advance(Block& block, double time, double step_size, std::uint64_t steps) {
  const Program& program = *block.step;
  const std::size_t size_row = (program.outputs.size() + 1) * kBlock;
  const std::size_t noise_rows = size_row + kBlock;
  const double deviation = std::sqrt(step_size);
  std::fill_n(block.fine + size_row, kBlock, step_size);
  if (block.coarse != nullptr) std::fill_n(block.coarse + size_row, kBlock, 2 * step_size);
  alignas(64) double ignored[kBlock] = {};
  for (std::uint64_t step = 0; step < steps; ++step) {
    for (std::size_t noise = 0; noise < block.noises; ++noise) {
      const std::size_t row = block.drawn % 4;
      if (row == 0) {
        four_normals<FourWords>(block.seed, block.first_path, block.drawn / 4, block.normals);
      }
      ++block.drawn;
      double* increment = block.fine + noise_rows + (noise * kBlock);
      for (std::size_t i = 0; i < kBlock; ++i) {
        increment[i] = deviation * block.normals[(row * kBlock) + i];
      }
      if (block.coarse == nullptr) continue;
      double* sum = block.coarse + noise_rows + (noise * kBlock);
      if (step % 2 == 0) {
        std::memcpy(sum, increment, kBlock * sizeof(double));
      } else {
        add_row(increment, sum);
      }
    }
    const double now = time + (static_cast<double>(step) * step_size);
    take_step(program, block.fine, now, block.clips);
    if (block.coarse != nullptr && step % 2 == 1) {
      take_step(program, block.coarse, now - step_size, ignored);
    }
  }
}

void advance_baseline(Block& block, double time, double step_size, std::uint64_t steps) {
  advance<four_words>(block, time, step_size, steps);
}

void run_baseline(const Program& program, double* registers, double* clips) {
  run(program, registers, clips);
}

#ifdef KOOPCORE_X86_DISPATCH
KOOPCORE_AVX2 void advance_avx2(Block& block, double time, double step_size, std::uint64_t steps) {
  advance<four_words_avx2>(block, time, step_size, steps);
}

KOOPCORE_AVX512 void advance_avx512(Block& block, double time, double step_size,
                                    std::uint64_t steps) {
  advance<four_words_avx512>(block, time, step_size, steps);
}
#endif

}  // namespace

const Interpreter& interpreter_for([[maybe_unused]] Simd simd) {
  static constexpr Interpreter kBaseline{advance_baseline, run_baseline};
#ifdef KOOPCORE_X86_DISPATCH
  static constexpr Interpreter kAvx2{advance_avx2, run_baseline};
  static constexpr Interpreter kAvx512{advance_avx512, run_baseline};
  if (simd == Simd::avx512) return kAvx512;
  if (simd == Simd::avx2) return kAvx2;
#endif
  return kBaseline;
}

}  // namespace koopcore::detail
