#include "series/refinement.hpp"

#include <algorithm>
#include <cmath>

#include "graph/balance.hpp"
#include "series/transport.hpp"

namespace koopcore::detail {
namespace {

constexpr double kUnknown = std::numeric_limits<double>::infinity();
constexpr int kBudgetPerGraph = 40;
constexpr int kIdleSolves = 3;
constexpr double kEffortBeforeStalling = 2e8;
constexpr int kLongestSearch = 4000;

constexpr double kWorkToStart = 5000;
constexpr double kWorkPerTableEntry = 5;
constexpr double kWorkPerEstimate = 50;

template <class Task>
Outcome within_limits(Task task) {
  try {
    return task();
  } catch (const OutOfWork&) {
    return Outcome::out_of_work;
  } catch (const OutOfTime&) {
    return Outcome::out_of_time;
  } catch (const OutOfMemory&) {
    return Outcome::out_of_memory;
  } catch (const std::bad_alloc&) {
    return Outcome::out_of_memory;
  }
}

class Refinement {
 public:
  Refinement(const Moves& moves, const Query& query, SeriesJob& job, double first_states)
      : moves_(moves),
        query_(query),
        job_(job),
        columns_(query.columns()),
        first_states_(first_states) {
    const std::size_t size = job.times.size() * query.sources.size() * columns_;
    job.runtime.require(size * (sizeof(Entry) + (2 * sizeof(double))));
    best_.values.assign(size, NAN);
    best_.errors.assign(size, kUnknown);
  }

  Estimate solve() {
    try {
      best_.outcome = within_limits([&] { return refine_until_settled(); });
    } catch (const LimitError&) {
      // Refinement may outgrow the state key, but the estimates so far still stand.
      if (!has_estimate_) throw;
    }
    if (best_.outcome == Outcome::out_of_memory && skipped_budget_ > 0) {
      within_limits([&] { return solve_skipped_graph(); });
    }
    return std::move(best_);
  }

 private:
  // Memory ran out before any graph was worth solving. The last that fitted gives an estimate, and
  // the signals that it cannot see count in its error.
  Outcome solve_skipped_graph() {
    Discovery discovery(moves_, query_, job_.runtime);
    while (discovery.next_budget() <= skipped_budget_) discovery.grow(discovery.next_budget());
    Graph graph = compile(discovery, query_, job_.runtime);
    balance(graph, job_.times.back());
    const std::optional<Ladder> ladder = choose_ladder(graph, stride_);
    if (!ladder) return Outcome::stalled;
    const std::size_t held = discovery.bytes() + graph.bytes();
    update_estimates(solve_truncations(graph, *ladder, {}, held, job_).entries, false);
    const std::vector<double>& signals = transport_.signals;
    const double unseen = *std::max_element(signals.begin() + skipped_budget_, signals.end());
    for (double& error : best_.errors) error += unseen;
    return Outcome::stalled;
  }

  [[nodiscard]] std::size_t place(std::size_t time, std::size_t row, std::size_t column) const {
    return (((time * query_.sources.size()) + row) * columns_) + column;
  }
  [[nodiscard]] double tolerance(double value) const {
    return job_.accuracy.atol + (job_.accuracy.rtol * std::abs(value));
  }
  [[nodiscard]] bool settled(std::size_t i) const {
    return best_.errors[i] <= tolerance(best_.values[i]);
  }
  [[nodiscard]] bool all_settled() const {
    for (std::size_t i = 0; i < best_.values.size(); ++i) {
      if (!settled(i)) return false;
    }
    return true;
  }
  [[nodiscard]] bool single() const { return query_.sources.size() == 1 && columns_ == 1; }

  void set_zero(std::size_t row, std::size_t column) {
    for (std::size_t time = 0; time < job_.times.size(); ++time) {
      best_.values[place(time, row, column)] = best_.errors[place(time, row, column)] = 0;
    }
  }

  Graph enlarge(Discovery& discovery, double wanted) {
    const double start = job_.runtime.seconds();
    const int last = std::min(
        kNever - 1, discovery.next_budget() + std::max(kBudgetPerGraph, discovery.budget() / 2));
    // Stops at the budget nearest to `wanted`, as one more can triple the cost.
    for (double reach = 0; reach < wanted && discovery.next_budget() <= last;) {
      const double before = discovery.states().size();
      discovery.grow(discovery.next_budget());
      const double after = discovery.states().size();
      reach = after * std::sqrt(after / std::max(before, 1.0));
    }
    Graph graph = compile(discovery, query_, job_.runtime);
    balance(graph, job_.times.back());
    Statistics& statistics = best_.statistics;
    statistics.discovery_seconds += job_.runtime.seconds() - start;
    statistics.budget = discovery.budget();
    statistics.discovered = discovery.states().size();
    statistics.states = graph.size();
    statistics.edges = graph.edges();
    job_.effort += 20.0 * discovery.states().size();
    job_.runtime.check();
    return graph;
  }

  // Also true if the search has gone on for long without finding one more useful state.
  [[nodiscard]] bool complete(const Discovery& discovery, const Graph& graph) const {
    return discovery.exhausted() ||
           discovery.budget() > (2 * graph.levels.back().budget) + (8 * stride_);
  }

  // Settles the entries that the graph has no path for. False if that cannot be done.
  bool settle_without_paths(bool exhausted, bool try_proof) {
    for (std::size_t row = 0; row < query_.sources.size(); ++row) {
      for (std::size_t column = 0; column < columns_; ++column) {
        if (exhausted || (try_proof && !query_.targets.empty() &&
                          never_joined(moves_, query_.sources[row], query_.targets[column],
                                       job_.runtime.work()))) {
          set_zero(row, column);
        }
      }
    }
    return all_settled();
  }

  void set_up() {
    job_.runtime.work().charge(kWorkToStart + (kWorkPerTableEntry * moves_.entries()));
    transport_ = transport(moves_, query_.sources, job_.times.back(), tolerance(0.1));
    stride_ = std::max(stride_towards(moves_, query_.targets), transport_.bulk - 1);
  }

  Outcome refine_until_settled() {
    if (all_settled()) return Outcome::converged;
    set_up();
    Discovery discovery(moves_, query_, job_.runtime);
    double wanted = first_states_;
    int idle = 0;
    SolvedTruncations last;
    for (bool first = true;; first = false) {
      const Graph graph = enlarge(discovery, wanted);
      wanted = 1.5 * discovery.states().size();
      if (graph.size() == 0) {
        best_.closed = discovery.exhausted();
        if (settle_without_paths(discovery.exhausted(), first)) return Outcome::converged;
        if (discovery.budget() > kLongestSearch) return Outcome::stalled;
        continue;
      }
      if (!discovery.exhausted() && discovery.budget() <= transport_.front) {
        skipped_budget_ = discovery.budget();
        continue;
      }
      const bool whole = best_.closed = complete(discovery, graph);
      std::optional<Ladder> ladder = choose_ladder(graph, stride_);
      if (whole) ladder.emplace().fill(graph.size());
      if (!ladder) continue;

      job_.runtime.work().charge(kWorkPerEstimate * static_cast<double>(best_.values.size()));
      const double start = job_.runtime.seconds();
      last = solve_truncations(graph, *ladder, last, discovery.bytes() + graph.bytes(), job_);
      const std::vector<Entry>& entries = last.entries;
      best_.statistics.sweep_seconds += job_.runtime.seconds() - start;
      skipped_budget_ = 0;
      has_estimate_ = true;
      const Progress progress = update_estimates(entries, whole);
      if (!settle_unreached(graph, entries, discovery.exhausted())) return Outcome::stalled;
      if (all_settled()) return Outcome::converged;
      idle = progress.improved ? 0 : idle + 1;
      if (whole || progress.only_rounding ||
          (idle >= kIdleSolves && job_.effort > kEffortBeforeStalling)) {
        return Outcome::stalled;
      }
      // Aim a little short: the next solve then costs no more than it must.
      const double growth = std::pow(1.0 * ladder->front() / ladder->at(2), progress.rungs / 2);
      wanted = std::clamp(0.9 * growth, 1.3, 4.0) * discovery.states().size();
    }
  }

  struct Progress {
    bool improved = false;
    bool only_rounding = true;  // a larger graph would not help
    double rungs = 1;           // still to climb, at the present rate
  };

  static TruncationError error_from_range(const RungValues& values) {
    const auto [low, high] = std::minmax_element(values.begin(), values.end());
    return {2 * (*high - *low), *high - *low, 1};
  }

  // An entry that read nothing at all: no path reached it.
  static bool unreached(const Entry& entry) { return entry.rounding == 0 && entry.values[0] == 0; }

  Progress update_estimates(const std::vector<Entry>& entries, bool whole) {
    Progress progress;
    for (std::size_t i = 0; i < entries.size(); ++i) {
      const Entry& entry = entries[i];
      if (settled(i) || unreached(entry)) continue;
      const double noise = entry.time_error + entry.rounding;
      const TruncationError truncation =
          whole ? error_from_range(entry.values) : truncation_error(entry.values, noise);
      const double error = truncation.error + noise;
      progress.improved = progress.improved || error < 0.7 * best_.errors[i];
      if (error < best_.errors[i] || std::isnan(best_.values[i])) {
        best_.values[i] = entry.values[0];
        best_.errors[i] = std::isfinite(error) ? error : kUnknown;
      }
      if (settled(i)) continue;
      progress.only_rounding = progress.only_rounding && error < 10 * entry.rounding;
      const double rungs = std::log(tolerance(entry.values[0]) / (truncation.likely + noise)) /
                           std::log(truncation.decay);
      progress.rungs = std::max(progress.rungs, std::isfinite(rungs) ? rungs : 3);
    }
    return progress;
  }

  // An unreached entry is zero for certain, or too far off for the time steps to reach, or outside
  // this graph. The last kind gets a graph of its own. False if that fails.
  bool settle_unreached(const Graph& graph, const std::vector<Entry>& entries, bool exhausted) {
    for (std::size_t row = 0; row < query_.sources.size(); ++row) {
      std::vector<bool> reached;
      for (std::size_t i = 0; i < job_.times.size() * columns_; ++i) {
        const std::size_t time = i / columns_;
        const std::size_t column = i % columns_;
        const std::size_t here = place(time, row, column);
        if (settled(here) || !unreached(entries[here])) continue;
        if (reached.empty()) {
          job_.runtime.work().charge(2.0 * static_cast<double>(graph.size() + graph.edges()));
          reached = graph.columns_reached(row);
        }
        if (job_.times[time] == 0) {
          best_.values[here] = best_.errors[here] = 0;
        } else if (reached[column]) {
          best_.values[here] = 0;
          best_.errors[here] = front_size(&entries[place(time, row, 0)]);
        } else if (exhausted || is_constant(query_.sources[row])) {
          set_zero(row, column);
        } else if (!single() && !query_.targets.empty() && !solve_alone(row, column)) {
          return false;
        }
      }
    }
    return true;
  }

  [[nodiscard]] bool is_constant(const Polynomial& source) const {
    return moves_.of_order_zero().empty() &&
           std::all_of(source.begin(), source.end(), [](const auto& t) { return t.first.empty(); });
  }

  // What the time steps have not reached is smaller than the last terms of what they have.
  [[nodiscard]] double front_size(const Entry* row) const {
    double size = std::numeric_limits<double>::min();
    for (std::size_t column = 0; column < columns_; ++column) {
      size = std::max(size, row[column].time_error);
    }
    return std::min(size, std::max(job_.accuracy.atol, std::numeric_limits<double>::min()));
  }

  bool solve_alone(std::size_t row, std::size_t column) {
    const Query query{{query_.sources[row]}, {query_.targets[column]}, {}};
    SeriesJob job{job_.times, job_.accuracy, job_.runtime};
    const Estimate alone = Refinement(moves_, query, job, kFirstStates).solve();
    for (std::size_t time = 0; time < job_.times.size(); ++time) {
      best_.values[place(time, row, column)] = alone.values[time];
      best_.errors[place(time, row, column)] = alone.errors[time];
    }
    if (alone.outcome == Outcome::out_of_work) throw OutOfWork();
    return alone.outcome == Outcome::converged;
  }

  const Moves& moves_;
  const Query& query_;
  SeriesJob& job_;
  std::size_t columns_;
  Transport transport_;
  int stride_ = 0;
  double first_states_;
  int skipped_budget_ = 0;
  bool has_estimate_ = false;
  Estimate best_;
};

}  // namespace

Estimate refine(const Moves& moves, const Query& query, SeriesJob& job, double first_states) {
  return Refinement(moves, query, job, first_states).solve();
}

}  // namespace koopcore::detail
