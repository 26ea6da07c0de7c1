#include "paths/kernels.hpp"

#include "paths/operations.hpp"

namespace koopcore::detail {
namespace {

KOOPCORE_INLINE std::uint32_t reversed(std::uint32_t x) {
  x = ((x >> 1U) & 0x55555555U) | ((x & 0x55555555U) << 1U);
  x = ((x >> 2U) & 0x33333333U) | ((x & 0x33333333U) << 2U);
  x = ((x >> 4U) & 0x0F0F0F0FU) | ((x & 0x0F0F0F0FU) << 4U);
  x = ((x >> 8U) & 0x00FF00FFU) | ((x & 0x00FF00FFU) << 8U);
  return (x >> 16U) | (x << 16U);
}

// Each step changes a bit by a function of the bits below it, so between the two reversals this
// is a nested scramble in Owen's sense. The random addend makes every point uniform.
KOOPCORE_INLINE void sobol_points(const std::uint32_t* columns, std::uint64_t first, Words key,
                                  std::uint32_t* __restrict out) {
  out[0] = 0;
  for (std::uint32_t bit = 6; bit < 32; ++bit) {
    if (((first >> bit) & 1U) != 0) out[0] ^= columns[bit];
  }
  KOOPCORE_UNROLL
  for (std::uint32_t bit = 0; bit < 6; ++bit) {
    for (std::uint32_t i = 0; i < 1U << bit; ++i) out[(1U << bit) + i] = out[i] ^ columns[bit];
  }
  for (std::size_t i = 0; i < kBlock; ++i) {
    std::uint32_t x = (reversed(out[i]) + key.a) * (key.b | 1U);
    x ^= x * (key.c << 1U);
    x += key.d;
    x ^= x * (kPhiloxFactors[0] << 1U);
    x ^= x * (kPhiloxFactors[1] << 1U);
    out[i] = reversed(x);
  }
}

KOOPCORE_INLINE void lead_sums(const Lead& lead, Stream scramble, float* __restrict sums,
                               float* __restrict room) {
  const std::size_t size = lead.draws.size() * lead.noises.size();
  const std::size_t count = lead.directions.size() / size;
  for (std::size_t k = 0; k < count; k += 2) {
    alignas(64) std::uint32_t words[2][kBlock];
    for (std::size_t j = 0; j < 2; ++j) {
      const Words key = philox({static_cast<std::uint32_t>(k + j), 0, 0, ~0U},
                               static_cast<std::uint32_t>(scramble.seed),
                               static_cast<std::uint32_t>(scramble.seed >> 32U));
      sobol_points(&lead.sobol[32 * (k + j)], scramble.first_path, key, words[j]);
    }
    for (std::size_t i = 0; i < kBlock; ++i) {
      // The transform takes the quadrant from the low bits, and a signed angle from the rest.
      const std::uint32_t angle = ((words[1][i] << 2U) ^ 0x80000000U) | (words[1][i] >> 30U);
      box_muller(words[0][i], angle, room[(k * kBlock) + i], room[((k + 1) * kBlock) + i]);
    }
  }
  for (std::size_t k = 0; k < count; ++k) {
    alignas(64) float gap[kBlock];
    std::copy_n(room + (k * kBlock), kBlock, gap);
    for (std::size_t j = 0; j < size; ++j) {
      const float weight = lead.directions[(k * size) + j];
      KOOPCORE_UNROLL
      for (std::size_t i = 0; i < kBlock; ++i) gap[i] -= weight * sums[(j * kBlock) + i];
    }
    std::copy_n(gap, kBlock, room + (k * kBlock));
  }
  for (std::size_t j = 0; j < size; ++j) {
    alignas(64) float sum[kBlock];
    std::copy_n(sums + (j * kBlock), kBlock, sum);
    for (std::size_t k = 0; k < count; ++k) {
      const float weight = lead.directions[(k * size) + j];
      KOOPCORE_UNROLL
      for (std::size_t i = 0; i < kBlock; ++i) sum[i] += weight * room[(k * kBlock) + i];
    }
    std::copy_n(sum, kBlock, sums + (j * kBlock));
  }
}

KOOPCORE_INLINE void increment(const float* normal, double deviation, double share,
                               double* __restrict rest, double* __restrict out) {
  if (rest == nullptr) {
    for (std::size_t i = 0; i < kBlock; ++i) out[i] = deviation * normal[i];
    return;
  }
  for (std::size_t i = 0; i < kBlock; ++i) {
    out[i] = (deviation * normal[i]) + (share * rest[i]);
    rest[i] -= out[i];
  }
}

KOOPCORE_INLINE void copy_where(const double* mask, const double* from, double* __restrict to) {
  for (std::size_t i = 0; i < kBlock; ++i) {
    const double fresh = from[i];
    const double old = to[i];
    to[i] = mask[i] == 0 ? old : fresh;
  }
}

KOOPCORE_INLINE void copy_row(const double* from, double* __restrict to) {
  for (std::size_t i = 0; i < kBlock; ++i) to[i] = from[i];
}

KOOPCORE_INLINE bool commit(const Program& program, std::size_t size, const double* mask,
                            const double* registers, double* state) {
  alignas(64) double kept[kBlock];
  if (mask != nullptr) copy_row(mask, kept);
  for (std::size_t v = 0; v < size; ++v) {
    const double* from = registers + (program.outputs[v] * kBlock);
    if (mask == nullptr) {
      copy_row(from, state + (v * kBlock));
    } else {
      copy_where(kept, from, state + (v * kBlock));
    }
  }
  // A weight that is not a number keeps no block going.
  std::int64_t alive = 0;
  for (std::size_t i = 0; i < kBlock; ++i) alive |= state[((size - 1) * kBlock) + i] > 0 ? 1 : 0;
  return alive != 0;
}

// The numbers of a path's n-th event do not depend on its steps, which couples fine and coarse.
KOOPCORE_INLINE void arm(Stream stream, const Clocks& clocks, std::size_t uniforms,
                         double* __restrict exposure) {
  for (std::uint32_t row = 0; row <= uniforms; row += 4) {
    alignas(64) std::uint32_t words[4][kBlock];
    for (std::uint32_t i = 0; i < kBlock; ++i) {
      const Words w = philox(
          {clocks.events[i], 0x80000000U | row, static_cast<std::uint32_t>(stream.first_path) + i,
           static_cast<std::uint32_t>(stream.first_path >> 32U)},
          static_cast<std::uint32_t>(stream.seed), static_cast<std::uint32_t>(stream.seed >> 32U));
      words[0][i] = w.a;
      words[1][i] = w.b;
      words[2][i] = w.c;
      words[3][i] = w.d;
    }
    for (std::size_t k = row == 0 ? 1 : 0; k < 4 && row + k <= uniforms; ++k) {
      for (std::size_t i = 0; i < kBlock; ++i) {
        exposure[((row + k) * kBlock) + i] = uniform(words[k][i]);
      }
    }
    if (row > 0) continue;
    for (std::size_t i = 0; i < kBlock; ++i) {
      const double fresh = -vector_log(uniform(words[0][i]));
      exposure[i] = exposure[i] < 0 ? fresh : exposure[i];
    }
  }
}

KOOPCORE_INLINE Tick tick(const Program& event, std::size_t size, double* registers,
                          Clocks& clocks) {
  alignas(64) double found[4][kBlock] = {};  // passed, used, fired, fault
  for (std::size_t k = 0; k < 4; ++k) {
    copy_where(clocks.active, registers + (event.outputs[size + k] * kBlock), found[k]);
  }
  double* __restrict time = registers + (size * kBlock);
  std::int64_t fired = 0;
  std::int64_t active = 0;
  std::int64_t faulty = 0;
  for (std::size_t i = 0; i < kBlock; ++i) {
    time[i] += found[0][i];
    time[kBlock + i] -= found[0][i];
    const double unused = std::abs(time[(2 * kBlock) + i] - found[1][i]);
    time[(2 * kBlock) + i] = found[2][i] > 0 ? -1 : unused;
    clocks.active[i] = time[kBlock + i] > 0 ? clocks.active[i] : 0;
    fired |= found[2][i] > 0 ? 1 : 0;
    active |= clocks.active[i] != 0 ? 1 : 0;
    faulty |= found[3][i] > 0 ? 1 : 0;
  }
  for (std::size_t i = 0; i < kBlock; ++i) clocks.events[i] += found[2][i] > 0 ? 1 : 0;
  const double* first =
      faulty == 0 ? nullptr
                  : std::find_if(found[3], found[3] + kBlock, [](double x) { return x > 0; });
  return {fired != 0, active != 0, first == nullptr ? 0 : static_cast<std::int64_t>(*first)};
}

KOOPCORE_INLINE void tally(const double* values, double centre, std::size_t count,
                           double* statistics) {
  constexpr std::size_t kLanes = 8;
  alignas(64) double gaps[kBlock];
  for (std::size_t i = 0; i < kBlock; ++i) gaps[i] = values[i] - centre;
  alignas(64) double lanes[kStatistics][kLanes] = {};
  std::fill_n(lanes[3], kLanes, statistics[3]);
  std::fill_n(lanes[4], kLanes, statistics[4]);
  for (std::size_t first = 0; first < count; first += kLanes) {
    const std::size_t width = std::min(kLanes, count - first);
    for (std::size_t i = 0; i < width; ++i) {
      const double gap = gaps[first + i];
      lanes[0][i] += gap;
      lanes[1][i] += gap * gap;
      lanes[2][i] += gap * gap * gap;
      lanes[3][i] = gap < lanes[3][i] ? gap : lanes[3][i];
      lanes[4][i] = gap > lanes[4][i] ? gap : lanes[4][i];
    }
  }
  for (std::size_t i = 0; i < kLanes; ++i) {
    for (std::size_t k = 0; k < 3; ++k) statistics[k] += lanes[k][i];
    statistics[3] = std::min(statistics[3], lanes[3][i]);
    statistics[4] = std::max(statistics[4], lanes[4][i]);
  }
}

// A macro, because a template cannot take an instruction set as a parameter.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define KOOPCORE_WALK_KERNELS(Name, TARGET, words)                                              \
  struct Name {                                                                                 \
    TARGET static void run(const Program& program, double* registers, double* clips) {          \
      detail::run<true>(program, registers, clips);                                             \
    }                                                                                           \
    TARGET static void normals(Stream stream, std::uint64_t first, std::size_t count,           \
                               float* out) {                                                    \
      for (std::size_t k = 0; k < count; ++k) {                                                 \
        four_normals<words>(stream.seed, stream.first_path, first + k, out + (4 * k * kBlock)); \
      }                                                                                         \
    }                                                                                           \
    TARGET static void lead(const Lead& lead, Stream scramble, float* sums, float* room) {      \
      lead_sums(lead, scramble, sums, room);                                                    \
    }                                                                                           \
    TARGET static void increment(const float* normal, double deviation, double share,           \
                                 double* rest, double* out) {                                   \
      detail::increment(normal, deviation, share, rest, out);                                   \
    }                                                                                           \
    TARGET static void add(const double* from, std::size_t count, double* __restrict to) {      \
      for (std::size_t i = 0; i < count; ++i) to[i] += from[i];                                 \
    }                                                                                           \
    TARGET static bool commit(const Program& program, std::size_t size, const double* mask,     \
                              const double* registers, double* state) {                         \
      return detail::commit(program, size, mask, registers, state);                             \
    }                                                                                           \
    TARGET static void arm(Stream stream, const Clocks& clocks, std::size_t uniforms,           \
                           double* exposure) {                                                  \
      detail::arm(stream, clocks, uniforms, exposure);                                          \
    }                                                                                           \
    TARGET static Tick tick(const Program& event, std::size_t size, double* registers,          \
                            Clocks& clocks) {                                                   \
      return detail::tick(event, size, registers, clocks);                                      \
    }                                                                                           \
    TARGET static void tally(const double* values, double centre, std::size_t count,            \
                             double* statistics) {                                              \
      detail::tally(values, centre, count, statistics);                                         \
    }                                                                                           \
  }
// NOLINTEND(bugprone-macro-parentheses)

KOOPCORE_WALK_KERNELS(Baseline, , four_words);
#ifdef KOOPCORE_X86_DISPATCH
KOOPCORE_WALK_KERNELS(WithAvx2, KOOPCORE_AVX2, four_words_avx2);
KOOPCORE_WALK_KERNELS(WithAvx512, KOOPCORE_AVX512, four_words_avx512);
#endif

template <class Set>
constexpr WalkKernels kKernels{Set::run,    Set::normals, Set::lead, Set::increment, Set::add,
                               Set::commit, Set::arm,     Set::tick, Set::tally};

}  // namespace

const WalkKernels& walk_kernels_for([[maybe_unused]] Simd simd) {
#ifdef KOOPCORE_X86_DISPATCH
  if (simd == Simd::avx512) return kKernels<WithAvx512>;
  if (simd == Simd::avx2) return kKernels<WithAvx2>;
#endif
  return kKernels<Baseline>;
}

}  // namespace koopcore::detail
