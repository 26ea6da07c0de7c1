// exp, log and sine without branches, so that a loop over them becomes vector code. Each is good
// to about 1e-15.
#pragma once

#include <limits>

#include "paths/normals.hpp"

namespace koopcore::detail {

inline constexpr double kLargestAngle = 1e6;
// Adding it rounds to a whole number, which is then in the low bits.
inline constexpr double kRounder = 0x1.8p52;
inline constexpr double kLog2High = 0x1.62e42fee00000p-1;
inline constexpr double kLog2Low = 0x1.a39ef35793c76p-33;
inline constexpr double kUnbounded = std::numeric_limits<double>::infinity();

constexpr double inverse_factorial(int n) {
  double factorial = 1;
  for (int k = 2; k <= n; ++k) factorial *= k;
  return 1 / factorial;
}

// The sum of x^k / (First + Stride k)!, up to Last!.
template <int First, int Stride, int Last>
KOOPCORE_INLINE double factorial_series(double x) {
  constexpr double kTerm = inverse_factorial(First);
  if constexpr (First >= Last) {
    return kTerm;
  } else {
    return kTerm + (x * factorial_series<First + Stride, Stride, Last>(x));
  }
}

KOOPCORE_INLINE double vector_exp(double x) {
  const double shifted = (x * 1.4426950408889634) + kRounder;
  const double n = shifted - kRounder;
  const double rest = (x - (n * kLog2High)) - (n * kLog2Low);
  const auto power = same_bits<double>((same_bits<std::uint64_t>(shifted) + 1023) << 52U);
  const double value = factorial_series<0, 1, 12>(rest) * power;
  const double bounded = x > 709 ? kUnbounded : value;
  return x < -700 ? 0 : bounded;
}

KOOPCORE_INLINE double vector_log(double x) {
  // x = m 2^e with m within a factor sqrt(2) of 1, and log m = 2 atanh((m - 1) / (m + 1)).
  constexpr std::uint64_t kRootHalf = 0x3FE6A09E667F3BCDU;
  const std::uint64_t bits = same_bits<std::uint64_t>(x) + (0x3FF0000000000000U - kRootHalf);
  const double e = same_bits<double>((bits >> 52U) | 0x4330000000000000U) - (0x1p52 + 1023);
  const auto m = same_bits<double>((bits & 0x000FFFFFFFFFFFFFU) + kRootHalf);
  const double z = (m - 1) / (m + 1);
  double series = 0;
  KOOPCORE_UNROLL
  for (int k = 19; k > 0; k -= 2) series = (series * (z * z)) + (2.0 / k);
  const double value = (e * kLog2High) + ((e * kLog2Low) + (z * series));
  const double edge = x == 0 ? -kUnbounded : std::numeric_limits<double>::quiet_NaN();
  const double positive = x < kUnbounded ? value : x;
  return x > 0 ? positive : edge;
}

// sin(x + turn pi), for |x| up to kLargestAngle.
KOOPCORE_INLINE double vector_sine(double x, double turn) {
  const double shifted = ((x * 0.3183098861837907) + turn) + kRounder;
  const double n = (shifted - kRounder) - turn;
  const double rest = (x - (n * 0x1.921fb544p1)) - (n * 0x1.0b4611a626331p-33);
  const double value = rest * factorial_series<1, 2, 19>(-rest * rest);
  return same_bits<double>(same_bits<std::uint64_t>(value) ^
                           (same_bits<std::uint64_t>(shifted) << 63U));
}

}  // namespace koopcore::detail
