// The inner loops. Every array is [state][lane] and aligned; a lane is one independent run.
#pragma once

#include "graph/graph.hpp"
#include "koopcore/controls.hpp"

namespace koopcore::detail {

inline constexpr std::size_t kLanes = 8;

// out = scale * L in, and sum += out.
struct TaylorTerm {
  const Graph* graph;
  const double* scale;  // [lane]
  const double* in;
  double* out;
  double* sum;
  bool ask_ahead;  // whether `in` is larger than the cache
};

// out = stay * (in + step * stay * (jumps of L) in), with stay = 1 / (1 - step * L_ss): one
// resolvent factor, with the `stay` of the next one already applied.
struct ResolventFactor {
  const Graph* graph;
  const double* step;  // [lane]; zero holds a lane still
  const double* in;
  double* out;
};

// values = columns . in, and sizes += |columns| . |in|.
struct Projection {
  const Graph* graph;
  const double* in;
  double* values;
  double* sizes;
};

struct Kernels {
  std::size_t lanes;
  void (*taylor)(const TaylorTerm&, Index begin, Index end);
  void (*resolvent)(const ResolventFactor&, Index begin, Index end);
  void (*project)(const Projection&, Index begin, Index end);
};

// One lane for Simd::scalar, else kLanes.
const Kernels& kernels_for(Simd simd);

}  // namespace koopcore::detail
