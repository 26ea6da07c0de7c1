#include "koopcore/master.hpp"

#include <cmath>
#include <queue>

#include "master/window.hpp"

namespace koopcore {
namespace {

using detail::CountGraph;
using detail::Runtime;

constexpr double kShortestWindow = 32;
constexpr double kLongestWindow = 8192;
constexpr double kLargestCount = 1e15;

void validate(const Network& network) {
  const Program& program = network.rates;
  const auto is_register = [&](std::uint32_t place) { return place < program.registers; };
  const auto is_sound = [&](const Instruction& step) {
    return is_register(std::max({step.result, step.a, step.b, step.c})) &&
           step.result > network.variables;
  };
  if (network.variables == 0 || network.changes.size() % network.variables != 0 ||
      program.registers <= network.variables ||
      program.outputs.size() != (network.changes.size() / network.variables) + 3 ||
      !std::all_of(program.outputs.begin(), program.outputs.end(), is_register) ||
      !std::all_of(program.instructions.begin(), program.instructions.end(), is_sound)) {
    throw std::invalid_argument("the program does not fit the network");
  }
}

void require_whole(const std::vector<double>& values) {
  for (const double value : values) {
    if (!(std::abs(value) <= kLargestCount) || value != std::floor(value)) {
      throw std::invalid_argument("a count must be a whole number, of at most 1e15");
    }
  }
}

double fastest(const CountGraph& graph) {
  double rate = 0;
  for (const double total : graph.total) rate = std::max(rate, total);
  return rate;
}

}  // namespace

MasterEquation::MasterEquation(Network network) : network_(std::move(network)) {
  validate(network_);
  require_whole(network_.changes);
  box_.assign(network_.variables, std::numeric_limits<double>::infinity());
  box_.resize(2 * network_.variables, -std::numeric_limits<double>::infinity());
  graph_ = std::make_unique<CountGraph>(network_, box_, Blend{});
}

MasterEquation::~MasterEquation() = default;

void MasterEquation::seed(const std::vector<double>& states, const std::vector<double>& mass,
                          const Blend& blend, const Controls& controls) {
  if (states.size() != mass.size() * network_.variables) {
    throw std::invalid_argument("each state needs one mass");
  }
  require_whole(states);
  Runtime runtime(controls);
  graph_ = std::make_unique<CountGraph>(network_, box_, blend);
  for (std::size_t k = 0; k < mass.size(); ++k) {
    const std::int32_t state = graph_->find_or_add(&states[k * network_.variables]);
    graph_->mass[state] += mass[k];
  }
  graph_->activate(std::exchange(graph_->frontier, {}), runtime);
}

void MasterEquation::set_rates(const Blend& blend, const Controls& controls) {
  Runtime runtime(controls);
  graph_->set_rates(blend, runtime);
}

// Keeps the states through which more than `threshold` would pass in `time`, if leaving the others
// saves enough to pay for a new graph. Returns the probability that is lost.
double MasterEquation::drop(double threshold, double time, const Controls& controls) {
  const CountGraph& graph = *graph_;
  std::vector<std::size_t> kept;
  double lost = 0;
  double rate = 0;
  for (std::size_t i = 0; i < graph.size(); ++i) {
    if (std::abs(graph.mass[i]) * (1 + (graph.total[i] * time)) > threshold) {
      kept.push_back(i);
      rate = std::max(rate, graph.total[i]);
    } else {
      lost += std::abs(graph.mass[i]);
    }
  }
  const auto live = static_cast<double>(graph.size() - graph.frontier.size());
  if (static_cast<double>(kept.size()) * rate >= 0.7 * live * fastest(graph)) return 0;
  std::vector<double> states;
  std::vector<double> mass;
  for (const std::size_t i : kept) {
    const double* counts = &graph.counts[i * graph.variables];
    states.insert(states.end(), counts, counts + graph.variables);
    mass.push_back(graph.mass[i]);
  }
  seed(states, mass, Blend(graph.blend()), controls);
  return lost;
}

Passage MasterEquation::advance(const Stretch& stretch, const Controls& controls) {
  if (!std::isfinite(stretch.duration) || stretch.duration < 0 || !(stretch.allowed > 0)) {
    throw std::invalid_argument("a stretch needs a finite duration and some allowance");
  }
  Runtime runtime(controls);
  Passage passage;
  for (double left = stretch.duration; left > 0;) {
    runtime.check();
    if (graph_->size() == 0) passage.elapsed = stretch.duration;
    if (graph_->size() == 0) break;
    const auto size = static_cast<double>(graph_->size());
    const double before = fastest(*graph_);
    const double products = before * std::max(left, stretch.horizon - passage.elapsed);
    const double work = products * size * static_cast<double>(graph_->channels + 1);
    if (products > stretch.stiff_products && work > stretch.stiff_work) {
      passage.ending = Ending::stiff;
    } else if (graph_->size() > stretch.most_states || work > stretch.most_work) {
      passage.ending = Ending::too_large;
    }
    if (passage.ending != Ending::done) break;

    const double rate = std::max(margin_ * before, 1e-3 / std::max(left, 1e-290));
    const double duration =
        rate * left < 1.5 * products_per_window_ ? left : products_per_window_ / rate;
    const double threshold = stretch.allowed / (size + 100);
    if (!cross(*graph_, {rate, duration, threshold, stretch.most_states}, passage, runtime)) {
      margin_ = 1.25;
      products_per_window_ = std::max(kShortestWindow, products_per_window_ / 2);
      continue;
    }
    left -= duration;
    // Long windows waste the fewest products, but short ones let the graph follow a moving law.
    const double growth = static_cast<double>(graph_->size()) / size;
    if (rate * duration > 0.9 * products_per_window_) {
      const double factor = growth < 1.5 ? 2 : 1 / std::max(1.0, growth / 2);
      products_per_window_ =
          std::clamp(factor * products_per_window_, kShortestWindow, kLongestWindow);
    }
    margin_ =
        before > 0 ? std::clamp(1.03 * std::pow(fastest(*graph_) / before, 2), 1.03, 1.3) : 1.3;
    const double ahead = std::max(left, stretch.horizon - passage.elapsed);
    if (ahead > 0) {
      passage.lost += drop(threshold, std::min(ahead, kLongestWindow / rate), controls);
    }
  }
  return passage;
}

void MasterEquation::grow(const std::vector<double>& flux, std::size_t count,
                          const Controls& controls) {
  CountGraph& graph = *graph_;
  if (flux.size() != graph.size()) throw std::invalid_argument("each state needs one flux");
  Runtime runtime(controls);
  // By the logarithm of the chance of the likeliest path, which cannot underflow.
  std::priority_queue<std::pair<double, std::int32_t>> queue;
  for (const std::int32_t state : graph.frontier) {
    queue.emplace(std::log(flux[state] > 1e-300 ? flux[state] : 1e-300), state);
  }
  CountGraph::States batch;
  std::vector<double> scores;
  while (count > 0 && !queue.empty()) {
    const std::size_t most = std::min({count, std::size_t{detail::kBlock}, 1 + (queue.size() / 8)});
    for (; batch.size() < most && !queue.empty(); queue.pop()) {
      const auto [score, state] = queue.top();
      if (std::exchange(graph.is_live[state], 1) != 0) continue;
      batch.push_back(state);
      scores.push_back(score);
    }
    graph.activate(batch, runtime);
    for (std::size_t k = 0; k < batch.size(); ++k) {
      for (std::size_t channel = 0; channel < graph.channels; ++channel) {
        const std::int32_t target = graph.targets[(batch[k] * graph.channels) + channel];
        if (target < 0 || graph.is_live[target] != 0) continue;
        const double chance =
            graph.weights[(target * graph.channels) + channel] / graph.total[batch[k]];
        // A step is never free, or one certain path would take the whole count.
        queue.emplace(scores[k] + std::log(chance > 0 ? std::min(chance, 0.9) : 1e-300), target);
      }
    }
    count -= batch.size();
    batch.clear();
    scores.clear();
  }
  graph.tidy_frontier();
}

std::size_t MasterEquation::size() const { return graph_->size(); }

Snapshot MasterEquation::snapshot(bool with_edges) const {
  const CountGraph& graph = *graph_;
  Snapshot snapshot{graph.counts, graph.mass, graph.is_live, graph.removal, graph.earning, {}, {}};
  if (!with_edges) return snapshot;
  snapshot.targets = graph.targets;
  snapshot.rates.resize(graph.targets.size());
  for (std::size_t k = 0; k < graph.targets.size(); ++k) {
    if (graph.targets[k] >= 0) {
      snapshot.rates[k] = graph.weights[(graph.targets[k] * graph.channels) + (k % graph.channels)];
    }
  }
  return snapshot;
}

}  // namespace koopcore
