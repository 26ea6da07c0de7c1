// Time integration on a fixed graph, by steps of a Taylor polynomial.
#pragma once

#include <vector>

#include "graph/kernels.hpp"
#include "runtime/simd.hpp"

namespace koopcore::detail {

struct Stepping {
  std::size_t steps;
  int order;
};

// One source on the first `states` states. Lanes differ in `scale` so that they round differently.
struct Lane {
  std::size_t source;
  Index states;
  double scale;
};

// Still multiplied by the scale of its lane.
struct Reading {
  double value;
  double time_error;
  double rounding;
};

// Integrates one vector's worth of lanes, which are sorted by `states`, largest first.
class Taylor {
 public:
  Taylor(const Graph& graph, Span<Lane> lanes, const std::vector<double>& times,
         const Kernels& kernels, Runtime& runtime);

  static std::size_t bytes(const Graph& graph, std::size_t times, std::size_t lanes);

  // With `parallel`, threads share the states of each sweep.
  void integrate(Stepping stepping, bool parallel);

  [[nodiscard]] Reading reading(std::size_t time, std::size_t column, std::size_t lane) const {
    const double* value = &readings_[(3 * time * row_size_) + (column * kernels_.lanes) + lane];
    return {value[0], value[row_size_], value[2 * row_size_]};
  }

  static constexpr int kMaxOrder = 20;

 private:
  void start();
  void sweep(const double* in, double* out, double factor, bool parallel);
  void project(const double* in, int term);
  void read(std::size_t time, std::size_t step, double fraction, int order);

  const Graph& graph_;
  Span<Lane> lanes_;
  const std::vector<double>& times_;
  const Kernels& kernels_;
  Runtime& runtime_;
  std::size_t columns_;
  std::size_t vector_size_;
  std::size_t row_size_;
  AlignedArray vectors_;  // the sum and two terms, each [state][lane]
  AlignedArray terms_;    // [term][column][lane], then their sizes [column][lane]
  std::vector<double> largest_size_;
  AlignedArray readings_;  // [time][field of Reading][column][lane]
  std::size_t work_since_check_ = 0;
};

}  // namespace koopcore::detail
