#include "grid/sweeps.hpp"

namespace koopcore::detail {
namespace {

constexpr std::size_t kFewestWeightsToShare = 16'000;
constexpr std::size_t kWeightsBetweenChecks = 200'000;
// Slower than one thread is on any machine, and the delay that is put down to chance.
constexpr double kSecondsPerWeight = 1e-9;
constexpr double kGraceSeconds = 0.008;
// Adding and subtracting it turns denormal tails, which are slow, into zero.
constexpr double kTiny = 1e-280;

// The rows of a chunk are values of type V: a double or a vector of them. Everything is inlined
// into the wrappers below, and so takes their instruction set.
template <class V>
struct Chunks {
  // NOLINTNEXTLINE(bugprone-sizeof-expression): V may be a double
  static constexpr std::size_t kWidth = sizeof(V) / sizeof(double);
  static constexpr std::size_t kParts = kChunk / kWidth;

  static KOOPCORE_INLINE const V* of(const double* array, std::size_t chunk) {
    return reinterpret_cast<const V*>(array) + (chunk * kParts);
  }
  static KOOPCORE_INLINE V* of(double* array, std::size_t chunk) {
    return reinterpret_cast<V*>(array) + (chunk * kParts);
  }

  struct Product {
    explicit KOOPCORE_INLINE Product(const Stencil& stencil)
        : first(stencil.first.data()),
          column(stencil.column.data()),
          weights(stencil.weights.data()) {}

    KOOPCORE_INLINE void add(std::uint32_t diagonal, const double* in, V* sum) const {
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < kParts; ++n) {
        V values;
        std::memcpy(&values, in + column[diagonal] + (n * kWidth), sizeof(V));
        sum[n] += of(weights, diagonal)[n] * values;
      }
    }

    // Two sums, as one would wait on the latency of each addition.
    KOOPCORE_INLINE void operator()(std::uint32_t chunk, const double* in, V* sum) const {
      V second[kParts] = {};
      std::uint32_t diagonal = first[chunk];
      const std::uint32_t end = first[chunk + 1];
      for (; diagonal + 1 < end; diagonal += 2) {
        add(diagonal, in, sum);
        add(diagonal + 1, in, second);
      }
      if (diagonal < end) add(diagonal, in, sum);
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < kParts; ++n) sum[n] += second[n];
    }

    const std::uint32_t* first;
    const std::int32_t* column;
    const double* weights;
  };

  static KOOPCORE_INLINE void run(const InnerProduct job, std::uint32_t begin, std::uint32_t end) {
    const Product product(*job.stencil);
    for (std::uint32_t chunk = begin; chunk < end; ++chunk) {
      V sum[kParts] = {};
      product(chunk, job.in, sum);
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < kParts; ++n) {
        if (job.powers > 0) {
          V factor = {};
          for (std::size_t k = job.powers; k-- > 0;) {
            factor = (factor * job.z) + of(job.factors, (chunk * job.powers) + k)[n];
          }
          sum[n] *= factor;
          of(job.integral, chunk)[n] += job.share * sum[n];
        }
        of(job.out, chunk)[n] = sum[n];
      }
    }
  }

  static KOOPCORE_INLINE void run(const FaberTerm job, std::uint32_t begin, std::uint32_t end) {
    const Product product(*job.stencil);
    for (std::uint32_t chunk = begin; chunk < end; ++chunk) {
      V sum[kParts] = {};
      product(chunk, job.in, sum);
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < kParts; ++n) {
        const V rest = (job.shift * of(job.in, chunk)[n]) - (job.recall * of(job.other, chunk)[n]);
        const V term = ((job.scale * sum[n]) + rest + kTiny) - kTiny;
        of(job.other, chunk)[n] = term;
        of(job.sum, chunk)[n] += job.sum_share * term;
        of(job.integral, chunk)[n] += job.integral_share * term;
      }
    }
  }

  static KOOPCORE_INLINE void run(const RungeKuttaStage job, std::uint32_t begin,
                                  std::uint32_t end) {
    const Product product(*job.stencil);
    for (std::uint32_t chunk = begin; chunk < end; ++chunk) {
      V sum[kParts] = {};
      product(chunk, job.in, sum);
      V* slopes = of(job.slopes, chunk * job.stages);
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < kParts; ++n) {
        slopes[(job.stage * kParts) + n] = sum[n];
        sum[n] *= job.weights[job.stage];
      }
      for (std::size_t j = 0; j < job.stage; ++j) {
        KOOPCORE_UNROLL
        for (std::size_t n = 0; n < kParts; ++n)
          sum[n] += job.weights[j] * slopes[(j * kParts) + n];
      }
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < kParts; ++n) {
        of(job.integral, chunk)[n] += job.share * of(job.in, chunk)[n];
        of(job.out, chunk)[n] = (of(job.base, chunk)[n] + (job.step * sum[n]) + kTiny) - kTiny;
      }
    }
  }
};

// The compiler would otherwise make vectors of it.
template <class Job>
#if defined(__GNUC__) && !defined(__clang__)
__attribute__((optimize("no-tree-vectorize")))
#endif
void scalar(const Job& job, std::uint32_t begin, std::uint32_t end) {
  Chunks<double>::run(job, begin, end);
}

template <class Job>
void baseline(const Job& job, std::uint32_t begin, std::uint32_t end) {
  Chunks<Pair>::run(job, begin, end);
}

#ifdef KOOPCORE_X86_DISPATCH
template <class Job>
KOOPCORE_AVX2 void avx2(const Job& job, std::uint32_t begin, std::uint32_t end) {
  Chunks<Four>::run(job, begin, end);
}

template <class Job>
KOOPCORE_AVX512 void avx512(const Job& job, std::uint32_t begin, std::uint32_t end) {
  Chunks<Eight>::run(job, begin, end);
}
#endif

}  // namespace

const Sweeps& sweeps_for(Simd simd) {
  static constexpr Sweeps kScalar{scalar, scalar, scalar};
  static constexpr Sweeps kBaseline{baseline, baseline, baseline};
#ifdef KOOPCORE_X86_DISPATCH
  static constexpr Sweeps kAvx2{avx2, avx2, avx2};
  static constexpr Sweeps kAvx512{avx512, avx512, avx512};
  if (simd == Simd::avx512) return kAvx512;
  if (simd == Simd::avx2) return kAvx2;
#endif
  return simd == Simd::scalar ? kScalar : kBaseline;
}

Sweeper::Sweeper(const GridOperator& generator, Runtime& runtime)
    : runtime_(runtime),
      weights_(generator.weights() + (kChunk * generator.size())),
      parallel_(generator.weights() >= kFewestWeightsToShare),
      deadline_(runtime.seconds() + kGraceSeconds) {}

void Sweeper::count_product() {
  unchecked_ += weights_;
  if (unchecked_ < kWeightsBetweenChecks) return;
  runtime_.check();
  deadline_ += kSecondsPerWeight * static_cast<double>(unchecked_);
  parallel_ = parallel_ && runtime_.seconds() < deadline_;
  unchecked_ = 0;
}

}  // namespace koopcore::detail
