#include "paths/interpreter.hpp"

#include <algorithm>

namespace koopcore::detail {
namespace {

constexpr double kRounding = 1e-12;

// A macro, because a lambda would not take the instruction set of its caller.
#define KOOPCORE_EACH(expression)                               \
  for (std::size_t i = 0; i < kBlock; ++i) out[i] = expression; \
  break

KOOPCORE_INLINE void note_clips(const double* a, const double* scale, double share,
                                double* __restrict clips) {
  for (std::size_t i = 0; i < kBlock; ++i) {
    clips[i] = a[i] < -share * std::abs(scale[i]) ? 1.0 : clips[i];
  }
}

// The library's functions have no vector form, so one copy serves every instruction set.
void apply_function(Operation operation, double* __restrict out, const double* a, const double* b) {
  switch (operation) {
    case Operation::power:
      KOOPCORE_EACH(std::pow(a[i] < 0 ? 0 : a[i], b[i]));
    case Operation::exp:
      KOOPCORE_EACH(std::exp(a[i]));
    case Operation::log:
      KOOPCORE_EACH(std::log(a[i]));
    case Operation::sin:
      KOOPCORE_EACH(std::sin(a[i]));
    case Operation::cos:
      KOOPCORE_EACH(std::cos(a[i]));
    case Operation::tan:
      KOOPCORE_EACH(std::tan(a[i]));
    case Operation::sinh:
      KOOPCORE_EACH(std::sinh(a[i]));
    case Operation::cosh:
      KOOPCORE_EACH(std::cosh(a[i]));
    case Operation::tanh:
      KOOPCORE_EACH(std::tanh(a[i]));
    case Operation::asin:
      KOOPCORE_EACH(std::asin(a[i]));
    case Operation::acos:
      KOOPCORE_EACH(std::acos(a[i]));
    case Operation::atan:
      KOOPCORE_EACH(std::atan(a[i]));
    default:
      KOOPCORE_EACH(std::erf(a[i]));
  }
}

// Adding 0 * a keeps a NaN, which a comparison alone would turn into a number.
KOOPCORE_INLINE void apply(Operation operation, double* __restrict out, const double* a,
                           const double* b, const double* c, double k) {
  switch (operation) {
    case Operation::constant:
      KOOPCORE_EACH(k);
    case Operation::scale:
      KOOPCORE_EACH(k * a[i]);
    case Operation::shift:
      KOOPCORE_EACH(a[i] + k);
    case Operation::scale_add:
      KOOPCORE_EACH((k * a[i]) + b[i]);
    case Operation::multiply:
      KOOPCORE_EACH(k * a[i] * b[i]);
    case Operation::multiply_add:
      KOOPCORE_EACH((k * a[i] * b[i]) + c[i]);
    case Operation::reciprocal:
      KOOPCORE_EACH(1 / a[i]);
    case Operation::root:
      KOOPCORE_EACH(std::sqrt(a[i] < 0 ? 0 : a[i]));
    case Operation::pivot:
      KOOPCORE_EACH(std::sqrt(a[i] <= kRounding * std::abs(b[i]) ? 0 : a[i]));
    case Operation::quotient:
      KOOPCORE_EACH(b[i] == 0 ? 0 : a[i] / b[i]);
    case Operation::abs:
      KOOPCORE_EACH(std::abs(a[i]));
    case Operation::sign:
      KOOPCORE_EACH((a[i] > 0 ? 1.0 : 0.0) - (a[i] < 0 ? 1.0 : 0.0) + (0 * a[i]));
    case Operation::min:
      KOOPCORE_EACH(std::min(a[i], b[i]) + (0 * b[i]));
    case Operation::max:
      KOOPCORE_EACH(std::max(a[i], b[i]) + (0 * b[i]));
    default:
      apply_function(operation, out, a, b);
  }
}

KOOPCORE_INLINE void run(const Program& program, double* registers, double* clips) {
  for (const Instruction& instruction : program.instructions) {
    const Operation operation = instruction.operation;
    const double* a = registers + (instruction.a * kBlock);
    const double* b = registers + (instruction.b * kBlock);
    if (operation >= Operation::root && operation <= Operation::pivot) {
      note_clips(a, b, operation == Operation::pivot ? kRounding : 0, clips);
    }
    apply(operation, registers + (instruction.result * kBlock), a, b,
          registers + (instruction.c * kBlock), instruction.constant);
  }
}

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
