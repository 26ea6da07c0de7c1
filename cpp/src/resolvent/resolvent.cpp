#include "koopcore/resolvent.hpp"

#include <algorithm>
#include <cmath>

#include "graph/balance.hpp"
#include "graph/kernels.hpp"
#include "runtime/simd.hpp"

namespace koopcore {
namespace detail {
namespace {

constexpr double kWorkForThreads = 1e6;
constexpr Index kStatesForThreads = 1000;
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
        arrays_(2 * size_) {
    Index begin = 0;
    for (const Graph::Level level : graph.levels) {
      if (level.budget > runs.begin()->factors) break;
      open_window(begin, level, time);
      begin = level.end;
    }
  }

  void sweep(Runtime& runtime, bool parallel, std::vector<double>& values) {
    runtime.split(parallel, [&](Share share) { arrays_.zero(share.part, share.parts); });
    const int last = runs_.begin()->factors;
    double* in = arrays_.data();
    double* out = in + size_;
    Index unchecked = 0;
    for (int step = 1; step <= last; ++step) {
      for (std::size_t slot = 0; slot < runs_.size(); ++slot) {
        if (runs_.begin()[slot].factors == last - step + 1) start(slot, in);
      }
      Index active = 0;
      for (Window& window : windows_) active += slide(window, step, last);
      runtime.split(parallel && active > kStatesForThreads, [&](Share share) {
        for (const Window& window : windows_) {
          if (window.begin == window.end) continue;
          share.run(kernels_.resolvent, {&graph_, window.step, in, out}, window.begin, window.end);
        }
      });
      std::swap(in, out);
      unchecked += active;
      if (unchecked > kStatesBetweenChecks) {
        unchecked = 0;
        runtime.check();
      }
    }
    read(in, values);
  }

 private:
  // The states of one level that have been reached and can still reach a target in time.
  struct Window {
    alignas(64) double step[kLanes];  // T/M; zero for a run too short for this level
    Index begin;
    Index end;
    Graph::Level level;
  };

  void open_window(Index begin, Graph::Level level, double time) {
    windows_.push_back({{}, begin, begin, level});
    const double* diagonal = graph_.diagonal.data();
    const double fastest = *std::max_element(diagonal + begin, diagonal + level.end);
    for (std::size_t slot = 0; slot < runs_.size(); ++slot) {
      const int factors = runs_.begin()[slot].factors;
      if (level.budget > factors) continue;
      step_[slot] = windows_.back().step[slot] = time / factors;
      pole_[slot] = pole_[slot] || 1 - (step_[slot] * fastest) < kNearPole;
    }
  }

  Index slide(Window& window, int step, int last) const {
    const std::vector<int>& depth = graph_.depth;
    while (window.end < window.level.end && depth[window.end] <= step) ++window.end;
    while (window.begin < window.end && window.level.budget - depth[window.begin] > last - step) {
      ++window.begin;
    }
    return window.end - window.begin;
  }

  [[nodiscard]] double denominator(Index state, std::size_t slot) const {
    return 1 - (step_[slot] * graph_.diagonal[state]);
  }

  void start(std::size_t slot, double* in) const {
    Index states = 0;
    for (const Window& window : windows_) {
      if (window.level.budget <= runs_.begin()[slot].factors) states = window.level.end;
    }
    const SparseRows& sources = graph_.sources;
    const std::size_t source = runs_.begin()[slot].source;
    for (Index k = sources.first[source]; k < sources.first[source + 1]; ++k) {
      const Index state = sources.index[k];
      if (state >= states) continue;
      in[(state * kernels_.lanes) + slot] += sources.weight[k] / denominator(state, slot);
    }
  }

  void read(const double* last, std::vector<double>& values) const {
    const SparseRows& columns = graph_.columns;
    for (std::size_t slot = 0; slot < runs_.size(); ++slot) {
      const Run& run = runs_.begin()[slot];
      double* row = &values[((run.product * graph_.sources.rows()) + run.source) * columns.rows()];
      for (std::size_t column = 0; column < columns.rows(); ++column) {
        double sum = 0;
        for (Index k = columns.first[column]; k < columns.first[column + 1]; ++k) {
          const Index state = columns.index[k];
          sum +=
              columns.weight[k] * last[(state * kernels_.lanes) + slot] * denominator(state, slot);
        }
        row[column] = pole_[slot] ? NAN : sum;
      }
    }
  }

  const Graph& graph_;
  Span<Run> runs_;
  const Kernels& kernels_;
  std::size_t size_;
  AlignedArray arrays_;
  std::vector<Window> windows_;
  double step_[kLanes] = {};
  bool pole_[kLanes] = {};
};

// `values` are the products of the largest M.
std::vector<bool> out_of_reach(const Discovery& discovery, const Graph& graph, const Query& query,
                               const double* values, WorkMeter& work) {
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
           !never_joined(discovery.moves(), query.sources[row], query.targets[column], work));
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
  Graph graph = compile(discovery, query, runtime);
  balance(graph, time);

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
                  (at_once * 2 * graph.size() * kernels.lanes * sizeof(double)));

  ResolventProducts products;
  products.values.resize(factors.size() * entries);
  products.states = graph.size();
  const double start = runtime.seconds();
  const double work = static_cast<double>(graph.edges() * batches) * factors.back();
  // Threads take a batch of M values each. But on a large graph the largest M would keep the rest
  // waiting, so there they share the states of each step.
  const bool share_states = graph.size() > 8 * kStatesForThreads;
  runtime.run(
      batches, !share_states && work > kWorkForThreads, [&](std::size_t batch, int /*thread*/) {
        const Run* first = &runs[batch * kernels.lanes];
        const Run* last = first + std::min(kernels.lanes, runs.size() - (batch * kernels.lanes));
        Batch(graph, {first, last}, time, kernels).sweep(runtime, share_states, products.values);
      });
  products.sweep_seconds = runtime.seconds() - start;
  products.out_of_reach =
      out_of_reach(discovery, graph, query,
                   products.values.data() + ((factors.size() - 1) * entries), runtime.work());
  return products;
}

}  // namespace koopcore
