#include "grid_kernel.hpp"

#include <array>
#include <cstdio>
#include <vector>

#include "koopcore/grid.hpp"
#include "runtime/simd.hpp"
#include "timing.hpp"

namespace {

using namespace koopcore;
using detail::AlignedArray;

// A Faber term's own work at each point: it reads four vectors and writes three of them.
constexpr double kTermOperations = 7;
constexpr std::size_t kTermVectors = 4;
constexpr std::size_t kTermWrites = 3;
// Enough independent sums to hide the latency of a multiply-add.
constexpr std::size_t kSums = 10;
constexpr std::size_t kBlock = 8 * kSums;

// The sum of order-8 second differences along each axis of a cube, with zero beyond its faces.
GridOperator laplacian(int dimensions, int side) {
  constexpr std::array<double, 5> kWeights{-205.0 / 72, 8.0 / 5, -1.0 / 5, 8.0 / 315, -1.0 / 560};
  const auto size = static_cast<int>(std::lround(std::pow(side, dimensions)));
  std::vector<std::int32_t> rows;
  std::vector<std::int32_t> columns;
  std::vector<double> weights;
  for (int stride = 1; stride < size; stride *= side) {
    for (int node = 0; node < size; ++node) {
      const int place = node / stride % side;
      for (int k = std::max(-4, -place); k <= std::min(4, side - 1 - place); ++k) {
        rows.push_back(node);
        columns.push_back(node + (k * stride));
        weights.push_back(kWeights[std::abs(k)]);
      }
    }
  }
  const Entries entries{rows.data(), columns.data(), weights.data(), rows.size()};
  return {static_cast<std::size_t>(size), {entries}, 0, {}};
}

// One multiply-add for each of `count` doubles, which are read from `values` if `kReads`.
template <class V, bool kReads>
KOOPCORE_INLINE void multiply_add(double* values, std::size_t count) {
  V* vectors = reinterpret_cast<V*>(values);
  V sums[kSums];
  std::copy_n(vectors, kSums, sums);
  for (std::size_t i = 0; i < count * sizeof(double) / sizeof(V); i += kSums) {
    KOOPCORE_UNROLL
    for (std::size_t n = 0; n < kSums; ++n) {
      if constexpr (kReads) {
        sums[n] = (0.5 * sums[n]) + vectors[i + n];
      } else {
        sums[n] = (0.5 * sums[n]) + 1.0;
      }
    }
  }
  std::copy_n(sums, kSums, vectors);
}

#ifdef KOOPCORE_X86_DISPATCH
template <bool kReads>
KOOPCORE_AVX512 void with_avx512(double* values, std::size_t count) {
  multiply_add<detail::Eight, kReads>(values, count);
}

template <bool kReads>
KOOPCORE_AVX2 void with_avx2(double* values, std::size_t count) {
  multiply_add<detail::Four, kReads>(values, count);
}
#endif

// With the widest vectors, on one thread. An array of the kernel's size stays in the same cache.
template <bool kReads>
double seconds_per_double(std::size_t doubles) {
  const std::size_t count = ((doubles / kBlock) + 1) * kBlock;
  AlignedArray values(count);
  values.zero();
  void (*run)(double*, std::size_t) = [](double* data, std::size_t size) {
    multiply_add<detail::Pair, kReads>(data, size);
  };
#ifdef KOOPCORE_X86_DISPATCH
  if (best_simd() == Simd::avx512) run = with_avx512<kReads>;
  if (best_simd() == Simd::avx2) run = with_avx2<kReads>;
#endif
  return best_time([&] { run(values.data(), count); }) / static_cast<double>(count);
}

void report(int dimensions, int side) {
  struct Setting {
    const char* name;
    Simd simd;
    int threads;
    double seconds = INFINITY;
  };
  std::array<Setting, 4> settings{{{"scalar", Simd::scalar, 1},
                                   {"baseline vectors", Simd::baseline, 1},
                                   {"widest vectors", Simd::best, 1},
                                   {"and two threads", Simd::best, 2}}};
  const GridOperator generator = laplacian(dimensions, side);
  const std::size_t size = generator.size();
  const auto points = static_cast<double>(size);
  const std::vector<double> start(size, 1.0);
  std::vector<double> state(size);
  std::vector<double> integral(size);
  const Enclosure enclosure{-6.7 * dimensions, 0.01, 0.1};
  // The settings take turns, so that a slow spell of the machine hits them all.
  for (int run = 0; run < 5; ++run) {
    for (Setting& setting : settings) {
      Controls controls;
      controls.simd = setting.simd;
      controls.threads = setting.threads;
      const double began = now();
      const Propagation done = propagate(generator, enclosure, start.data(), {2.0 * side},
                                         state.data(), integral.data(), controls);
      const double each = (now() - began) / static_cast<double>(done.products) / points;
      setting.seconds = std::min(setting.seconds, each);
    }
  }
  const std::size_t held = generator.weights() + (kTermVectors * size);
  const double moved = static_cast<double>(held + (kTermWrites * size)) / points;
  const double operations = (static_cast<double>(generator.weights()) / points) + kTermOperations;
  std::printf("%d^%d points, %.1f MB; ns for each point and product\n", side, dimensions,
              1e-6 * static_cast<double>(sizeof(double) * held));
  for (const Setting& setting : settings) {
    const Setting& base = settings[setting.threads == 1 ? 0 : 2];
    std::printf("  %-18s %6.2f   %.2fx %s\n", setting.name, 1e9 * setting.seconds,
                base.seconds / setting.seconds, base.name);
  }
  std::printf("  %-18s %6.2f   for %.0f multiply-adds on one thread\n", "arithmetic limit",
              1e9 * operations * seconds_per_double<false>(held), operations);
  std::printf("  %-18s %6.2f   for %.0f bytes on one thread\n", "memory limit",
              1e9 * moved * seconds_per_double<true>(held), sizeof(double) * moved);
}

}  // namespace

void time_grid_kernel() {
  report(2, 61);
  report(2, 200);
  report(3, 45);
}
