// One pass over a stencil, fused with the vector arithmetic that follows it.
#pragma once

#include "grid/stencil.hpp"

namespace koopcore::detail {

// out = (sum_k factors[k] z^k) (stencil in); integral += share out. With no factors, the product.
struct InnerProduct {
  const Stencil* stencil;
  const double* in;
  double* out;
  const double* factors;
  std::size_t powers;
  double z;
  double* integral;
  double share;
};

// other = scale (stencil in) + shift in - recall other; then its shares go to the two sums.
struct FaberTerm {
  const Stencil* stencil;
  const double* in;
  double* other;
  double scale;
  double shift;
  double recall;
  double* sum;
  double sum_share;
  double* integral;
  double integral_share;
};

// slopes[stage] = stencil in; out = base + step sum_j weights[j] slopes[j]; integral += share in.
struct RungeKuttaStage {
  const Stencil* stencil;
  const double* in;
  const double* base;
  double* out;
  double* slopes;  // [chunk][stage][row]
  std::size_t stage;
  std::size_t stages;
  const double* weights;
  double step;
  double* integral;
  double share;
};

struct Sweeps {
  void (*inner)(const InnerProduct&, std::uint32_t, std::uint32_t);
  void (*faber)(const FaberTerm&, std::uint32_t, std::uint32_t);
  void (*stage)(const RungeKuttaStage&, std::uint32_t, std::uint32_t);
};

const Sweeps& sweeps_for(Simd simd);

// Runs sweeps on all threads while that pays. They meet after every sweep, so on a busy machine
// one thread alone can be hundreds of times faster.
class Sweeper {
 public:
  Sweeper(const GridOperator& generator, Runtime& runtime);

  template <class Job>
  void run(void (*sweep)(const Job&, std::uint32_t, std::uint32_t), const Job& job) {
    const std::uint32_t chunks = job.stencil->chunks();
    if (chunks == 0) return;
    runtime_.split(parallel_, [&](Share share) { share.run(sweep, job, 0, chunks); });
  }

  // To be called after each product. Throws if the job should stop.
  void count_product();

 private:
  Runtime& runtime_;
  std::size_t weights_;
  std::size_t unchecked_ = 0;
  bool parallel_;
  double deadline_;
};

}  // namespace koopcore::detail
