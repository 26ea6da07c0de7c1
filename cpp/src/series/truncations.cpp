#include "series/truncations.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace koopcore::detail {
namespace {

constexpr RungValues kScales{1.0, 0.7, 1.3, 0.9, 1.1};
constexpr double kTimeShare = 0.1;  // of the tolerance
constexpr double kWorkForThreads = 2e6;
constexpr Index kStatesForThreads = 4000;
constexpr Index kStatesInCache = 4000;
constexpr double kMaxSteps = 1e15;
constexpr double kWorkPerReading = 25;

class TruncationSolver {
 public:
  TruncationSolver(const Graph& graph, const Ladder& ladder, const SolvedTruncations& last,
                   SeriesJob& job)
      : graph_(graph),
        last_(last),
        job_(job),
        sources_(graph.sources.rows()),
        columns_(graph.columns.rows()),
        kernels_(kernels_for(one_lane_is_faster(ladder) ? Simd::scalar : job.runtime.simd())) {
    cancelled_ = *std::max_element(graph.cancelled.begin(), graph.cancelled.end());
    for (std::size_t rung = 0; rung < kRungs; ++rung) {
      const auto known = static_cast<std::size_t>(
          std::find(last.ladder.begin(), last.ladder.end(), ladder[rung]) - last.ladder.begin());
      if (ladder[rung] < ladder[0] && known < kRungs) {
        reused_.emplace_back(rung, known);
        continue;
      }
      solved_.push_back(rung);
      for (std::size_t source = 0; source < sources_; ++source) {
        lanes_.push_back({source, ladder[rung], kScales[rung]});
      }
    }
  }

  std::vector<Entry> run(std::size_t held) {
    Runtime& runtime = job_.runtime;
    const std::size_t times = job_.times.size();
    const std::size_t batches = (lanes_.size() + kernels_.lanes - 1) / kernels_.lanes;
    const bool share_states = graph_.size() >= kStatesForThreads;
    const std::size_t at_once = share_states ? 1 : runtime.threads();
    runtime.require(held + (2 * times * sources_ * columns_ * sizeof(Entry)) +
                    (at_once * Taylor::bytes(graph_, times, kernels_.lanes)));
    entries_.resize(times * sources_ * columns_);
    for (const auto& [rung, earlier] : reused_) {
      for (std::size_t i = 0; i < entries_.size(); ++i) {
        entries_[i].values[rung] = last_.entries[i].values[earlier];
      }
    }

    // The first batch finds a stepping, and the rest start from it.
    std::vector<Cost> costs(batches);
    const Stepping stepping = run_batch(0, first_guess(), share_states, costs[0]);
    const double rest = effort(stepping, graph_.size()) * static_cast<double>(batches - 1);
    runtime.run(batches - 1, !share_states && rest > kWorkForThreads,
                [&](std::size_t batch, int /*thread*/) {
                  run_batch(batch + 1, stepping, share_states, costs[batch + 1]);
                });
    for (const Cost& cost : costs) {
      job_.effort += cost.effort;
      job_.bytes_swept += cost.bytes;
    }
    job_.stepping = stepping;
    return std::move(entries_);
  }

 private:
  struct Cost {
    double effort = 0;
    double bytes = 0;
  };

  // Where the lower rungs are small, most lanes of a vector would carry zeros through memory.
  [[nodiscard]] bool one_lane_is_faster(const Ladder& ladder) const {
    const double all = std::accumulate(ladder.begin(), ladder.end(), 0.0);
    return ladder[0] > kStatesInCache && static_cast<double>(sources_) * all < 3.0 * ladder[0];
  }

  [[nodiscard]] double effort(Stepping stepping, Index states) const {
    return static_cast<double>(stepping.steps) * stepping.order *
           (16.0 + states + graph_.arrivals.first[states]);
  }

  // The sweeps, and reading the columns after each step and for each time.
  [[nodiscard]] double work(Stepping stepping, Index states) const {
    const auto steps = static_cast<double>(stepping.steps);
    const auto times = static_cast<double>(job_.times.size());
    const auto columns = static_cast<double>(columns_);
    const double projections = steps + (std::min(steps, times) * stepping.order);
    return effort(stepping, states) +
           (projections * (columns + static_cast<double>(graph_.columns.index.size()))) +
           (kWorkPerReading * times * columns * static_cast<double>(kernels_.lanes));
  }

  [[nodiscard]] Stepping first_guess() const {
    double fastest = 0;
    for (const double rate : graph_.diagonal) fastest = std::max(fastest, std::abs(rate));
    const double span = fastest * job_.times.back();
    const int order = std::max(span < 3 ? 14 : Taylor::kMaxOrder, job_.stepping.order);
    // The sweeps must outnumber the jumps to the nearest target, or it would read zero.
    const double steps = std::max({2.0, span / 5, static_cast<double>(job_.stepping.steps),
                                   2.0 * graph_.levels.front().budget / order});
    return {static_cast<std::size_t>(std::ceil(std::min(steps, kMaxSteps))), order};
  }

  // The worst ratio of time error to its share of the tolerance; infinite on overflow.
  [[nodiscard]] double excess(const Taylor& taylor, std::size_t lanes, bool stable) const {
    const Accuracy& accuracy = job_.accuracy;
    double worst = 0;
    for (std::size_t time = 0; time < job_.times.size(); ++time) {
      for (std::size_t column = 0; column < columns_; ++column) {
        for (std::size_t slot = 0; slot < lanes; ++slot) {
          const auto [value, error, rounding] = taylor.reading(time, column, slot);
          const double allowed =
              rounding + (kTimeShare * (accuracy.atol + (accuracy.rtol * std::abs(value))));
          if (!std::isfinite(value + error)) {
            if (!stable) return std::numeric_limits<double>::infinity();
          } else if (error > worst * allowed) {
            worst = error / allowed;
          }
        }
      }
    }
    return worst;
  }

  // Whether an overflow at this step size is the graph's own, by a bound on the norm of L.
  [[nodiscard]] bool surely_stable(Stepping stepping) const {
    const SparseRows& arrivals = graph_.arrivals;
    double norm = 0;
    for (Index state = 0; state < graph_.size(); ++state) {
      double sum = std::abs(graph_.diagonal[state]);
      for (Index k = arrivals.first[state]; k < arrivals.first[state + 1]; ++k) {
        sum += std::abs(arrivals.weight[k]);
      }
      norm = std::max(norm, sum);
    }
    return norm * job_.times.back() <= 4.0 * static_cast<double>(stepping.steps);
  }

  static Stepping refined(Stepping stepping, double excess) {
    if (stepping.order < Taylor::kMaxOrder && excess < 1e4) {
      const int more = 2 + static_cast<int>(std::log(excess));
      return {stepping.steps, std::min(stepping.order + more, Taylor::kMaxOrder)};
    }
    const double factor = std::clamp(1.1 * std::pow(excess, 1.0 / (stepping.order - 4)), 1.25, 3.0);
    const double steps = std::min(factor * static_cast<double>(stepping.steps), kMaxSteps);
    return {static_cast<std::size_t>(std::ceil(steps)), Taylor::kMaxOrder};
  }

  Stepping run_batch(std::size_t batch, Stepping stepping, bool parallel, Cost& cost) {
    const std::size_t first = batch * kernels_.lanes;
    const std::size_t count = std::min(kernels_.lanes, lanes_.size() - first);
    const Index states = lanes_[first].states;
    Taylor taylor(graph_, {&lanes_[first], &lanes_[first] + count}, job_.times, kernels_,
                  job_.runtime);
    for (;;) {
      cost.effort += effort(stepping, states);
      job_.runtime.work().charge(work(stepping, states));
      taylor.integrate(stepping, parallel);
      // A sweep reads each edge, the diagonal and two vectors, and writes two.
      cost.bytes += static_cast<double>(stepping.steps) * stepping.order *
                    ((12.0 * graph_.arrivals.first[states]) +
                     ((12.0 + (32.0 * static_cast<double>(kernels_.lanes))) * states));
      double worst = excess(taylor, count, false);
      if (std::isinf(worst) && surely_stable(stepping)) worst = excess(taylor, count, true);
      if (worst <= 1) break;
      stepping = refined(stepping, worst);
    }
    for (std::size_t slot = 0; slot < count; ++slot) keep(taylor, first, slot);
    return stepping;
  }

  void keep(const Taylor& taylor, std::size_t first, std::size_t slot) {
    const std::size_t rung = solved_[(first + slot) / sources_];
    for (std::size_t time = 0; time < job_.times.size(); ++time) {
      Entry* row = &entries_[((time * sources_) + lanes_[first + slot].source) * columns_];
      for (std::size_t column = 0; column < columns_; ++column) {
        const Reading reading = taylor.reading(time, column, slot);
        row[column].values[rung] = reading.value / kScales[rung];
        if (rung > 0) continue;
        row[column].time_error = reading.time_error;
        row[column].rounding = reading.rounding * (1 + (cancelled_ * job_.times[time] / 8));
      }
    }
  }

  const Graph& graph_;
  const SolvedTruncations& last_;
  SeriesJob& job_;
  std::size_t sources_;
  std::size_t columns_;
  const Kernels& kernels_;
  double cancelled_ = 0;
  std::vector<std::size_t> solved_;
  std::vector<std::pair<std::size_t, std::size_t>> reused_;  // a rung, and its place last time
  std::vector<Lane> lanes_;
  std::vector<Entry> entries_;
};

}  // namespace

SolvedTruncations solve_truncations(const Graph& graph, const Ladder& ladder,
                                    const SolvedTruncations& last, std::size_t held,
                                    SeriesJob& job) {
  return {ladder, TruncationSolver(graph, ladder, last, job).run(held)};
}

}  // namespace koopcore::detail
