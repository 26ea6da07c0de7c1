#include "master/count_graph.hpp"

#include <cmath>

namespace koopcore::detail {
namespace {

constexpr std::size_t kMostStates = std::size_t{1} << 30U;

// Linear, so that neighbours in the last variable fall into neighbouring buckets.
std::uint64_t hash_of(const double* counts, std::size_t variables) {
  std::uint64_t hash = 0;
  for (std::size_t i = 0; i < variables; ++i) {
    hash = (hash * 0x9E3779B97F4A7C15U) +
           static_cast<std::uint64_t>(static_cast<std::int64_t>(counts[i]));
  }
  return hash;
}

}  // namespace

CountGraph::CountGraph(const Network& network, std::vector<double>& box, Blend blend)
    : variables(network.variables),
      channels(network.changes.size() / network.variables),
      network_(network),
      box_(box),
      blend_(std::move(blend)),
      registers_(network.rates.registers * kBlock),
      outputs_((channels + 2) * kBlock),
      moved_(variables) {
  registers_.zero();
}

std::size_t CountGraph::bytes() const {
  // With the map, the vectors of a product, and half as much again for vectors that have doubled.
  return size() * ((8 * variables) + (16 * channels) + 110) * 3 / 2;
}

std::int32_t CountGraph::find_or_add(const double* state) {
  const auto fresh = static_cast<std::int32_t>(size());
  // Two states with one hash take successive keys, so no two are ever confused.
  for (std::uint64_t key = hash_of(state, variables);; ++key) {
    const auto [entry, is_new] = index_.try_emplace(key, fresh);
    if (is_new) break;
    if (std::equal(state, state + variables, &counts[entry->second * variables])) {
      return entry->second;
    }
  }
  if (size() >= kMostStates) throw LimitError("the master equation has too many states");
  for (std::size_t i = 0; i < variables; ++i) {
    counts.push_back(state[i]);
    box_[i] = std::min(box_[i], state[i]);
    box_[variables + i] = std::max(box_[variables + i], state[i]);
  }
  for (auto* values : {&mass, &total, &removal, &earning, &missed}) values->push_back(0);
  is_live.push_back(0);
  targets.insert(targets.end(), channels, -1);
  sources.insert(sources.end(), channels, fresh);
  weights.insert(weights.end(), channels, 0.0);
  frontier.push_back(fresh);
  return fresh;
}

void CountGraph::evaluate(const std::int32_t* states, std::size_t count, Runtime& runtime) {
  const Program& program = network_.rates;
  for (std::size_t i = 0; i < variables; ++i) {
    for (std::size_t lane = 0; lane < kBlock; ++lane) {
      registers_[(i * kBlock) + lane] = counts[(states[std::min(lane, count - 1)] * variables) + i];
    }
  }
  std::fill(outputs_.begin(), outputs_.end(), 0.0);
  for (const auto& [time, weight] : blend_) {
    alignas(64) double clips[kBlock] = {};
    std::fill_n(&registers_[variables * kBlock], kBlock, time);
    interpreter_for(runtime.simd()).run(program, registers_.data(), clips);
    for (std::size_t lane = 0; lane < count; ++lane) {
      double sum = 0;
      for (std::size_t k = 0; k < channels + 2; ++k) {
        const double value = registers_[(program.outputs[k] * kBlock) + lane];
        outputs_[(k * kBlock) + lane] += weight * value;
        sum += value;
      }
      const double fault = registers_[(program.outputs.back() * kBlock) + lane];
      if (fault != 0 || clips[lane] > 0 || !std::isfinite(sum)) {
        const double* state = &counts[states[lane] * variables];
        throw InvalidState({state, state + variables}, time);
      }
    }
  }
}

void CountGraph::link(std::int32_t state, std::size_t lane) {
  double sum = outputs_[(channels * kBlock) + lane];
  removal[state] = sum;
  earning[state] = outputs_[((channels + 1) * kBlock) + lane];
  earns = earns || earning[state] != 0;
  for (std::size_t channel = 0; channel < channels; ++channel) {
    const double rate = outputs_[(channel * kBlock) + lane];
    std::int32_t target = targets[(state * channels) + channel];
    if (target < 0) {
      if (rate == 0) continue;
      for (std::size_t i = 0; i < variables; ++i) {
        moved_[i] = counts[(state * variables) + i] + network_.changes[(channel * variables) + i];
      }
      target = find_or_add(moved_.data());
      targets[(state * channels) + channel] = target;
      sources[(target * channels) + channel] = state;
    }
    weights[(target * channels) + channel] = rate;
    sum += rate;
  }
  total[state] = sum;
  is_live[state] = 1;
}

double CountGraph::activate(const States& states, Runtime& runtime) {
  double largest = 0;
  for (std::size_t first = 0; first < states.size(); first += kBlock) {
    const std::size_t count = std::min<std::size_t>(kBlock, states.size() - first);
    evaluate(&states[first], count, runtime);
    for (std::size_t lane = 0; lane < count; ++lane) {
      link(states[first + lane], lane);
      largest = std::max(largest, total[states[first + lane]]);
    }
    runtime.require(bytes());
    runtime.check();
  }
  return largest;
}

void CountGraph::set_rates(const Blend& blend, Runtime& runtime) {
  if (blend == blend_) return;
  blend_ = blend;
  States live;
  for (std::size_t i = 0; i < size(); ++i) {
    if (is_live[i] != 0) live.push_back(static_cast<std::int32_t>(i));
  }
  activate(live, runtime);
}

void CountGraph::tidy_frontier() {
  const auto has_left = [this](std::int32_t state) { return is_live[state] != 0; };
  frontier.erase(std::remove_if(frontier.begin(), frontier.end(), has_left), frontier.end());
}

}  // namespace koopcore::detail
