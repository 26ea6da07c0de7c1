#include "graph/kernels.hpp"

#include "runtime/simd.hpp"

namespace koopcore {
namespace detail {
namespace {

// The lanes of one state are N values of type V: a double or a vector of them. Everything is
// inlined into the wrappers below, and so takes their instruction set.
template <class V, std::size_t N>
struct Lanes {
  static KOOPCORE_INLINE const V* of(const double* array, std::size_t state) {
    return reinterpret_cast<const V*>(array) + (state * N);
  }
  static KOOPCORE_INLINE V* of(double* array, std::size_t state) {
    return reinterpret_cast<V*>(array) + (state * N);
  }

  struct Rows {
    explicit KOOPCORE_INLINE Rows(const SparseRows& rows)
        : first(rows.first.data()), index(rows.index.data()), weight(rows.weight.data()) {}

    KOOPCORE_INLINE void gather(Index row, const double* in, V* sum) const {
      for (std::size_t edge = first[row], end = first[row + 1]; edge < end; ++edge) {
        const V* from = of(in, index[edge]);
        KOOPCORE_UNROLL
        for (std::size_t n = 0; n < N; ++n) sum[n] += weight[edge] * from[n];
      }
    }

    // Rows end unpredictably, which keeps the processor from running ahead by itself.
    KOOPCORE_INLINE void ask_ahead(Index row, Index end, const double* in) const {
      constexpr Index kRowsAhead = 4;
      constexpr std::size_t kEdges = 12;
      if (row + kRowsAhead >= end || first[row + kRowsAhead] + kEdges > first[end]) return;
      const Index* next = index + first[row + kRowsAhead];
      KOOPCORE_UNROLL
      for (std::size_t k = 0; k < kEdges; ++k) prefetch(of(in, next[k]));
    }

    const Index* first;
    const Index* index;
    const double* weight;
  };

  static KOOPCORE_INLINE void run(const TaylorTerm term, Index begin, Index end) {
    const Rows arrivals(term.graph->arrivals);
    const double* diagonal = term.graph->diagonal.data();
    for (Index state = begin; state < end; ++state) {
      V sum[N];
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < N; ++n) sum[n] = diagonal[state] * of(term.in, state)[n];
      if (term.ask_ahead) arrivals.ask_ahead(state, end, term.in);
      arrivals.gather(state, term.in, sum);
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < N; ++n) {
        const V scaled = sum[n] * of(term.scale, 0)[n];
        of(term.out, state)[n] = scaled;
        of(term.sum, state)[n] += scaled;
      }
    }
  }

  static KOOPCORE_INLINE void run(const ResolventFactor factor, Index begin, Index end) {
    const Rows arrivals(factor.graph->arrivals);
    const double* diagonal = factor.graph->diagonal.data();
    for (Index state = begin; state < end; ++state) {
      V sum[N] = {};
      arrivals.gather(state, factor.in, sum);
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < N; ++n) {
        // Dividing is cheaper than reading a stored quotient from memory.
        const V step = of(factor.step, 0)[n];
        const V stay = 1 / (1 - (step * diagonal[state]));
        of(factor.out, state)[n] = stay * (of(factor.in, state)[n] + (step * stay * sum[n]));
      }
    }
  }

  static KOOPCORE_INLINE void run(const Projection projection, Index begin, Index end) {
    const Rows columns(projection.graph->columns);
    for (Index column = begin; column < end; ++column) {
      V sum[N] = {};
      V size[N] = {};
      for (Index k = columns.first[column]; k < columns.first[column + 1]; ++k) {
        KOOPCORE_UNROLL
        for (std::size_t n = 0; n < N; ++n) {
          const V part = columns.weight[k] * of(projection.in, columns.index[k])[n];
          sum[n] += part;
          size[n] += part < 0 ? -part : part;
        }
      }
      KOOPCORE_UNROLL
      for (std::size_t n = 0; n < N; ++n) {
        of(projection.values, column)[n] = sum[n];
        of(projection.sizes, column)[n] += size[n];
      }
    }
  }
};

template <class Job>
void scalar(const Job& job, Index begin, Index end) {
  Lanes<double, 1>::run(job, begin, end);
}

template <class Job>
void baseline(const Job& job, Index begin, Index end) {
  Lanes<Pair, kLanes * sizeof(double) / sizeof(Pair)>::run(job, begin, end);
}

#ifdef KOOPCORE_X86_DISPATCH
template <class Job>
KOOPCORE_AVX2 void avx2(const Job& job, Index begin, Index end) {
  Lanes<Four, 2>::run(job, begin, end);
}

template <class Job>
KOOPCORE_AVX512 void avx512(const Job& job, Index begin, Index end) {
  Lanes<Eight, 1>::run(job, begin, end);
}
#endif

}  // namespace

const Kernels& kernels_for(Simd simd) {
  static constexpr Kernels kScalar{1, scalar, scalar, scalar};
  static constexpr Kernels kBaseline{kLanes, baseline, baseline, baseline};
#ifdef KOOPCORE_X86_DISPATCH
  static constexpr Kernels kAvx2{kLanes, avx2, avx2, avx2};
  static constexpr Kernels kAvx512{kLanes, avx512, avx512, avx512};
  if (simd == Simd::avx512) return kAvx512;
  if (simd == Simd::avx2) return kAvx2;
#endif
  return simd == Simd::scalar ? kScalar : kBaseline;
}

}  // namespace detail

Simd best_simd() {
#ifdef KOOPCORE_X86_DISPATCH
  if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return Simd::avx512;
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return Simd::avx2;
#endif
  return Simd::baseline;
}

}  // namespace koopcore
