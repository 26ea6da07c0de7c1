#include "koopcore/resolvent.hpp"

#include <algorithm>
#include <cmath>

#include "kernels.hpp"
#include "simd.hpp"

namespace koopcore {
namespace detail {
namespace {

constexpr double kWorkForThreads = 1e6;
constexpr Index kStatesBetweenChecks = 50'000;
// Closer to a pole than this, the factor is all rounding error.
constexpr double kNearPole = 1e-9;

struct Run {
  std::size_t product;  // its place among the M values
  std::size_t source;
  int factors;
};

// One vector's worth of runs, largest M first. They all end on the same step.
class Batch {
 public:
  Batch(const Graph& graph, Span<Run> runs, double time, const Kernels& kernels)
      : graph_(graph),
        runs_(runs),
        kernels_(kernels),
        size_(graph.size() * kernels.lanes),
        arrays_((3 * size_) + (2 * graph.columns.rows() * kernels.lanes)) {
    for (std::size_t slot = 0; slot < runs.size(); ++slot) {
      step_[slot] = time / runs.begin()[slot].factors;
      fill_stay(slot);
    }
  }

  void sweep(Runtime& runtime, std::vector<double>& values) {
    const int last = runs_.begin()->factors;
    double* in = stay() + size_;
    double* out = in + size_;
    std::vector<Window> windows = open_windows(last);
    Index swept = 0;
    for (int step = 1; step <= last; ++step) {
      for (std::size_t slot = 0; slot < runs_.size(); ++slot) {
        if (runs_.begin()[slot].factors == last - step + 1) start(slot, in);
      }
      const ResolventFactor factor{&graph_, step_, stay(), in, out};
      for (Window& window : windows) {
        slide(window, step, last);
        if (window.begin < window.end) kernels_.resolvent(factor, window.begin, window.end);
        swept += window.end - window.begin;
        if (swept > kStatesBetweenChecks) {
          swept = 0;
          runtime.check();
        }
      }
      std::swap(in, out);
    }
    read(in, values);
  }

 private:
  // The states of one level that have been reached and can still reach a target in time.
  struct Window {
    Index begin;
    Index end;
    Graph::Level level;
  };

  [[nodiscard]] double* stay() const { return arrays_.data(); }

  [[nodiscard]] std::vector<Window> open_windows(int budget) const {
    std::vector<Window> windows;
    Index begin = 0;
    for (const Graph::Level level : graph_.levels) {
      if (level.budget <= budget) windows.push_back({begin, begin, level});
      begin = level.end;
    }
    return windows;
  }

  void slide(Window& window, int step, int last) const {
    const std::vector<int>& depth = graph_.depth;
    while (window.end < window.level.end && depth[window.end] <= step) ++window.end;
    while (window.begin < window.end && window.level.budget - depth[window.begin] > last - step) {
      ++window.begin;
    }
  }

  void fill_stay(std::size_t slot) {
    Index states = 0;
    for (const Graph::Level level : graph_.levels) {
      if (level.budget <= runs_.begin()[slot].factors) states = level.end;
    }
    for (Index state = 0; state < states; ++state) {
      const double denominator = 1 - (step_[slot] * graph_.diagonal[state]);
      pole_[slot] = pole_[slot] || denominator < kNearPole;
      stay()[(state * kernels_.lanes) + slot] = 1 / std::max(denominator, kNearPole);
    }
  }

  void start(std::size_t slot, double* in) const {
    const SparseRows& sources = graph_.sources;
    const std::size_t source = runs_.begin()[slot].source;
    for (Index k = sources.first[source]; k < sources.first[source + 1]; ++k) {
      const std::size_t place = (sources.index[k] * kernels_.lanes) + slot;
      in[place] += stay()[place] * sources.weight[k];
    }
  }

  void read(double* last, std::vector<double>& values) const {
    for (std::size_t i = 0; i < size_; ++i) last[i] = stay()[i] == 0 ? 0 : last[i] / stay()[i];
    const std::size_t columns = graph_.columns.rows();
    double* sums = stay() + (3 * size_);
    kernels_.project({&graph_, last, sums, sums + (columns * kernels_.lanes)}, 0,
                     static_cast<Index>(columns));
    for (std::size_t slot = 0; slot < runs_.size(); ++slot) {
      const Run& run = runs_.begin()[slot];
      double* row = &values[((run.product * graph_.sources.rows()) + run.source) * columns];
      for (std::size_t column = 0; column < columns; ++column) {
        row[column] = pole_[slot] ? NAN : sums[(column * kernels_.lanes) + slot];
      }
    }
  }

  alignas(64) double step_[kLanes] = {};
  const Graph& graph_;
  Span<Run> runs_;
  const Kernels& kernels_;
  std::size_t size_;
  AlignedArray arrays_;  // stay, two vectors, and room for the projection
  bool pole_[kLanes] = {};
};

// `values` are the products of the largest M.
std::vector<bool> out_of_reach(const Discovery& discovery, const Graph& graph, const Query& query,
                               const double* values) {
  const std::size_t columns = query.columns();
  std::vector<bool> result(query.sources.size() * columns, false);
  if (query.targets.empty() ||
      std::none_of(values, values + result.size(), [](double value) { return value == 0; })) {
    return result;
  }
  const Symmetry symmetry(discovery.moves(), query);
  for (std::size_t row = 0; row < query.sources.size(); ++row) {
    const std::vector<bool> reached = graph.columns_reached(row);
    for (std::size_t column = 0; column < columns; ++column) {
      if (values[(row * columns) + column] != 0 || symmetry.separates(row, column)) continue;
      result[(row * columns) + column] =
          reached[column] ||
          (!discovery.exhausted() &&
           !never_joined(discovery.moves(), query.sources[row], query.targets[column]));
    }
  }
  return result;
}

}  // namespace
}  // namespace detail

ResolventProducts resolvent_products(const Table& table, const Query& query, double time,
                                     const std::vector<int>& factors, const Controls& controls) {
  using namespace detail;
  validate(query, table.variables());
  if (!std::isfinite(time) || time < 0 || factors.empty() || factors.front() < 1 ||
      !std::is_sorted(factors.begin(), factors.end())) {
    throw std::invalid_argument("the time must be non-negative, and M positive and ascending");
  }
  Runtime runtime(controls);
  Discovery discovery(table.moves(), query, runtime);
  discovery.grow(factors.back());
  const Graph graph = compile(discovery, query, runtime);

  std::vector<Run> runs;
  for (std::size_t product = factors.size(); product-- > 0;) {
    for (std::size_t source = 0; source < query.sources.size(); ++source) {
      runs.push_back({product, source, factors[product]});
    }
  }
  const Kernels& kernels = kernels_for(runtime.simd());
  const std::size_t batches = (runs.size() + kernels.lanes - 1) / kernels.lanes;
  const std::size_t at_once = std::min<std::size_t>(batches, runtime.threads());
  const std::size_t entries = query.sources.size() * query.columns();
  runtime.require(discovery.bytes() + graph.bytes() + (factors.size() * entries * sizeof(double)) +
                  (at_once * 3 * graph.size() * kernels.lanes * sizeof(double)));

  ResolventProducts products;
  products.values.resize(factors.size() * entries);
  products.states = graph.size();
  const double start = runtime.seconds();
  const double work = static_cast<double>(graph.edges() * batches) * factors.back();
  runtime.run(batches, work > kWorkForThreads, [&](std::size_t batch, int /*thread*/) {
    const Run* first = &runs[batch * kernels.lanes];
    const Run* last = first + std::min(kernels.lanes, runs.size() - (batch * kernels.lanes));
    Batch(graph, {first, last}, time, kernels).sweep(runtime, products.values);
  });
  products.sweep_seconds = runtime.seconds() - start;
  products.out_of_reach = out_of_reach(discovery, graph, query,
                                       products.values.data() + ((factors.size() - 1) * entries));
  return products;
}

}  // namespace koopcore
