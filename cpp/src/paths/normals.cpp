// Philox across the lanes of a vector. Compilers do not find the widening multiplication in the
// plain loop, and use a full 64-bit one that is several times slower.
#include "paths/normals.hpp"

#ifdef KOOPCORE_X86_DISPATCH
#include <immintrin.h>

namespace koopcore::detail {
namespace {

// A word is the low half of a 64-bit lane; the high half is ignored.
struct Avx2 {
  using Vector [[gnu::vector_size(32)]] = std::uint64_t;
  KOOPCORE_AVX2 static void multiply(const Vector& words, std::uint32_t factor, Vector& product) {
    product = reinterpret_cast<Vector>(
        _mm256_mul_epu32(reinterpret_cast<__m256i>(words), _mm256_set1_epi64x(factor)));
  }
};

struct Avx512 {
  using Vector [[gnu::vector_size(64)]] = std::uint64_t;
  KOOPCORE_AVX512 static void multiply(const Vector& words, std::uint32_t factor, Vector& product) {
    product = reinterpret_cast<Vector>(
        _mm512_maskz_mul_epu32(0xFF, reinterpret_cast<__m512i>(words), _mm512_set1_epi64(factor)));
  }
};

template <class Set>
KOOPCORE_INLINE void four_words_in(std::uint64_t seed, std::uint64_t first_path, std::uint64_t draw,
                                   std::uint32_t* out) {
  using Vector = typename Set::Vector;
  constexpr std::size_t kLanes = sizeof(Vector) / sizeof(std::uint64_t);
  Vector even{};
  Vector draws{};
  for (std::size_t lane = 0; lane < kLanes; ++lane) {
    even[lane] = 2 * lane;
    draws[lane] = draw;
  }
  for (std::size_t i = 0; i < kBlock; i += 2 * kLanes) {
    Vector words[2][4];  // of the even paths, and of the odd ones
    KOOPCORE_UNROLL
    for (std::size_t parity = 0; parity < 2; ++parity) {
      const Vector paths = even + (first_path + i + parity);
      Vector* w = words[parity];
      w[0] = draws;
      w[1] = draws >> 32U;
      w[2] = paths;
      w[3] = paths >> 32U;
    }
    KOOPCORE_UNROLL
    for (std::uint64_t round = 0; round < kPhiloxRounds; ++round) {
      KOOPCORE_UNROLL
      for (Vector* w : words) {
        Vector first;
        Vector second;
        Set::multiply(w[0], kPhiloxFactors[0], first);
        Set::multiply(w[2], kPhiloxFactors[1], second);
        w[0] = (second >> 32U) ^ w[1] ^ (seed + (round * kPhiloxKeySteps[0]));
        w[1] = second;
        w[2] = (first >> 32U) ^ w[3] ^ ((seed >> 32U) + (round * kPhiloxKeySteps[1]));
        w[3] = first;
      }
    }
    KOOPCORE_UNROLL
    for (std::size_t k = 0; k < 4; ++k) {
      const Vector woven = (words[0][k] & 0xFFFFFFFFU) | (words[1][k] << 32U);
      std::memcpy(out + (k * kBlock) + i, &woven, sizeof woven);
    }
  }
}

}  // namespace

KOOPCORE_AVX2 void four_words_avx2(std::uint64_t seed, std::uint64_t first_path, std::uint64_t draw,
                                   std::uint32_t* out) {
  four_words_in<Avx2>(seed, first_path, draw, out);
}

KOOPCORE_AVX512 void four_words_avx512(std::uint64_t seed, std::uint64_t first_path,
                                       std::uint64_t draw, std::uint32_t* out) {
  four_words_in<Avx512>(seed, first_path, draw, out);
}

}  // namespace koopcore::detail
#endif
