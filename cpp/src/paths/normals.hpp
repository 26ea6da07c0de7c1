// Normal numbers from Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC 2011) and the Box-Muller
// transform. Plain loops over the paths of a block, which the compiler turns into vector code.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#include "runtime/simd.hpp"

namespace koopcore::detail {

inline constexpr std::size_t kBlock = 64;

inline constexpr std::uint32_t kPhiloxRounds = 10;
inline constexpr std::uint32_t kPhiloxFactors[] = {0xD2511F53U, 0xCD9E8D57U};
inline constexpr std::uint32_t kPhiloxKeySteps[] = {0x9E3779B9U, 0xBB67AE85U};

struct Words {
  std::uint32_t a, b, c, d;
};

KOOPCORE_INLINE Words philox(Words counter, std::uint32_t key_low, std::uint32_t key_high) {
  Words w = counter;
  KOOPCORE_UNROLL
  for (std::uint32_t round = 0; round < kPhiloxRounds; ++round) {
    const std::uint64_t first = std::uint64_t{kPhiloxFactors[0]} * w.a;
    const std::uint64_t second = std::uint64_t{kPhiloxFactors[1]} * w.c;
    w = {static_cast<std::uint32_t>(second >> 32U) ^ w.b ^ (key_low + (round * kPhiloxKeySteps[0])),
         static_cast<std::uint32_t>(second),
         static_cast<std::uint32_t>(first >> 32U) ^ w.d ^ (key_high + (round * kPhiloxKeySteps[1])),
         static_cast<std::uint32_t>(first)};
  }
  return w;
}

template <class To, class From>
KOOPCORE_INLINE To same_bits(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

// Strictly between 0 and 1.
KOOPCORE_INLINE double uniform(std::uint32_t word) {
  return (static_cast<double>(static_cast<std::int32_t>(word)) + (0x1p31 + 0.5)) * 0x1p-32;
}

// Single precision is twice as fast, and its error is far below that of any sample. The radius
// has 31 bits, so the tails end at 6.6 standard deviations.
KOOPCORE_INLINE void box_muller(std::uint32_t radial, std::uint32_t angular, float& x, float& y) {
  // u = m 2^e with m within a factor sqrt(2) of 1, and log m = 2 atanh((m - 1) / (m + 1)).
  const float u = (static_cast<float>(static_cast<std::int32_t>(radial >> 1U)) + 0.5F) * 0x1p-31F;
  const std::uint32_t bits = same_bits<std::uint32_t>(u) + 0x004AFB0DU;
  const auto exponent = static_cast<float>(static_cast<std::int32_t>(bits >> 23U) - 127);
  const auto m = same_bits<float>((bits & 0x007FFFFFU) + 0x3F3504F3U);
  const float z = (m - 1) / (m + 1);
  const float zz = z * z;
  const float atanh = z * (1 + (zz * (1.F / 3 + (zz * (1.F / 5 + (zz * (1.F / 7)))))));
  const float radius = std::sqrt(std::abs((1.38629436F * exponent) + (4 * atanh)));

  // An angle within 45 degrees of zero; two more bits turn it to one of four directions.
  const float t =
      static_cast<float>(static_cast<std::int32_t>(angular | 3U) - 1) * (0.78539816F * 0x1p-31F);
  const float tt = t * t;
  const float sine = t * (1 - (tt * (1.F / 6 - (tt * (1.F / 120 - (tt * (1.F / 5040)))))));
  const float cosine =
      1 - (tt * (0.5F - (tt * (1.F / 24 - (tt * (1.F / 720 - (tt * (1.F / 40320))))))));
  const auto across = same_bits<std::uint32_t>(radius * sine);
  const std::uint32_t along = same_bits<std::uint32_t>(radius * cosine) ^ (angular << 31U);
  const std::uint32_t swap = (across ^ along) & (0U - ((angular >> 1U) & 1U));
  x = same_bits<float>(along ^ swap);
  y = same_bits<float>(across ^ swap);
}

// The `draw`-th four words of each path in a block, as out[4][path].
inline void four_words(std::uint64_t seed, std::uint64_t first_path, std::uint64_t draw,
                       std::uint32_t* __restrict out) {
  for (std::size_t i = 0; i < kBlock; ++i) {
    const std::uint64_t path = first_path + i;
    const Words w =
        philox({static_cast<std::uint32_t>(draw), static_cast<std::uint32_t>(draw >> 32U),
                static_cast<std::uint32_t>(path), static_cast<std::uint32_t>(path >> 32U)},
               static_cast<std::uint32_t>(seed), static_cast<std::uint32_t>(seed >> 32U));
    out[i] = w.a;
    out[kBlock + i] = w.b;
    out[(2 * kBlock) + i] = w.c;
    out[(3 * kBlock) + i] = w.d;
  }
}

// The same, each in one vector instruction set.
void four_words_avx2(std::uint64_t seed, std::uint64_t first_path, std::uint64_t draw,
                     std::uint32_t* out);
void four_words_avx512(std::uint64_t seed, std::uint64_t first_path, std::uint64_t draw,
                       std::uint32_t* out);

// The `draw`-th four normal numbers of each path in a block, as out[4][path].
template <auto FourWords = four_words>
KOOPCORE_INLINE void four_normals(std::uint64_t seed, std::uint64_t first_path, std::uint64_t draw,
                                  float* __restrict out) {
  alignas(64) std::uint32_t words[4 * kBlock];
  FourWords(seed, first_path, draw, words);
  for (std::size_t row = 0; row < 4 * kBlock; row += 2 * kBlock) {
    for (std::size_t i = 0; i < kBlock; ++i) {
      box_muller(words[row + i], words[row + kBlock + i], out[row + i], out[row + kBlock + i]);
    }
  }
}

}  // namespace koopcore::detail
