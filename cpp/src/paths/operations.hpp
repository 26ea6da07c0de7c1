// The operations of a program, on a block of paths. They take the instruction set of their caller.
#pragma once

#include <algorithm>

#include "koopcore/paths.hpp"
#include "paths/elementary.hpp"
#include "paths/normals.hpp"

namespace koopcore::detail {

// Throws unless the program reads only its registers, and writes none of the first `inputs`.
void validate(const Program& program, std::size_t inputs);

inline constexpr double kRounding = 1e-12;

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
void apply_function(Operation operation, double* __restrict out, const double* a, const double* b);

// Corrects the lanes of `Operation::feller` that are near zero.
void feller_near_zero(double* __restrict out, const double* mean, const double* variance,
                      const double* normal);
inline constexpr double kNearZero = 1.5;

// Andersen's quadratic step (J. Comput. Finance 11, 2008), in a form that allows a variance of 0.
KOOPCORE_INLINE void feller(double* __restrict out, const double* mean, const double* variance,
                            const double* normal) {
  int near_zero = 0;
  for (std::size_t i = 0; i < kBlock; ++i) {
    const double square = mean[i] * mean[i];
    const double centre = std::sqrt(std::abs(square - (variance[i] / 2)));
    const double excess = variance[i] / ((2 * (mean[i] + centre)) + 1e-300);
    const double root = std::sqrt(centre) + (std::sqrt(std::abs(excess)) * normal[i]);
    out[i] = mean[i] <= 0 ? mean[i] : root * root;
    near_zero |= static_cast<int>(variance[i] > kNearZero * square);
  }
  if (near_zero != 0) feller_near_zero(out, mean, variance, normal);
}

KOOPCORE_INLINE void apply_in_vectors(Operation operation, double* __restrict out, const double* a,
                                      const double* b) {
  switch (operation) {
    case Operation::exp:
      KOOPCORE_EACH(vector_exp(a[i]));
    case Operation::log:
      KOOPCORE_EACH(vector_log(a[i]));
    case Operation::power:
      KOOPCORE_EACH(b[i] == 0 ? 1 : vector_exp(b[i] * vector_log(a[i] < 0 ? 0 : a[i])));
    case Operation::sin:
    case Operation::cos: {
      const double quarter = operation == Operation::cos ? 0.5 : 0;
      int is_large = 0;
      for (std::size_t i = 0; i < kBlock; ++i) {
        out[i] = vector_sine(a[i], quarter);
        is_large |= static_cast<int>(std::abs(a[i]) > kLargestAngle);
      }
      if (is_large != 0) apply_function(operation, out, a, b);
      break;
    }
    default:
      apply_function(operation, out, a, b);
  }
}

// Adding 0 * a keeps a NaN, which a comparison alone would turn into a number.
template <bool InVectors>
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
    case Operation::select:
      for (std::size_t i = 0; i < kBlock; ++i) {
        const double chosen = b[i];
        const double other = c[i];
        out[i] = a[i] == 0 ? other : chosen;
      }
      break;
    case Operation::below:
      KOOPCORE_EACH(a[i] < b[i] ? 1.0 : 0.0);
    case Operation::floor:
      KOOPCORE_EACH(std::floor(a[i]));
    case Operation::feller:
      feller(out, a, b, c);
      break;
    default:
      if constexpr (InVectors) {
        apply_in_vectors(operation, out, a, b);
      } else {
        apply_function(operation, out, a, b);
      }
  }
}

// `InVectors` gives up the last bits of the library's functions for several times their speed.
template <bool InVectors = false>
KOOPCORE_INLINE void run(const Program& program, double* registers, double* clips) {
  for (const Instruction& instruction : program.instructions) {
    const Operation operation = instruction.operation;
    const double* a = registers + (instruction.a * kBlock);
    const double* b = registers + (instruction.b * kBlock);
    if (operation >= Operation::root && operation <= Operation::pivot) {
      note_clips(a, b, operation == Operation::pivot ? kRounding : 0, clips);
    }
    apply<InVectors>(operation, registers + (instruction.result * kBlock), a, b,
                     registers + (instruction.c * kBlock), instruction.constant);
  }
}

}  // namespace koopcore::detail
