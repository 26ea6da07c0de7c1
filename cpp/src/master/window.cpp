#include "master/window.hpp"

#include <cmath>

namespace koopcore::detail {
namespace {

// Flushed to zero, because arithmetic on subnormal numbers is very slow.
constexpr double kNegligible = 1e-290;
constexpr std::size_t kWorkBetweenChecks = 1U << 20U;
// Threads meet after every product, which on a busy machine pays only for a large one.
constexpr std::size_t kParallelWork = 1U << 21U;

struct Poisson {
  // Weights below `cut` are left out.
  Poisson(double mean, double cut) {
    const auto mode = static_cast<std::size_t>(mean);
    weights.assign(mode + 1, 0);
    weights[mode] = 1;
    std::size_t first = mode;
    for (; first > 0 && weights[first] > cut; --first) {
      weights[first - 1] = weights[first] * static_cast<double>(first) / mean;
    }
    while (weights.back() > cut || weights.size() < mode + 3) {
      weights.push_back(weights.back() * mean / static_cast<double>(weights.size()));
    }
    tails.assign(weights.size() + 1, 0);
    for (std::size_t k = weights.size(); k-- > 0;) tails[k] = tails[k + 1] + weights[k];
    const double sum = tails[0];
    for (double& weight : weights) weight /= sum;
    for (double& tail : tails) tail /= sum;
    // Past either end the weights fall faster than a geometric series.
    const auto count = static_cast<double>(weights.size());
    omitted = 2 * weights.back() * mean / (count - mean);
    if (first > 0) omitted += 2 * weights[first] * mean / (mean + 1 - static_cast<double>(first));
  }

  std::vector<double> weights;
  std::vector<double> tails;  // of k events or more
  double omitted;
};

struct Product {
  const CountGraph* graph;
  const double* in;
  double* out;
  double rate;
};

// With no fixed number of channels if kChannels is 0.
template <std::size_t kChannels>
void multiply(const Product& job, std::uint32_t begin, std::uint32_t end) {
  const std::size_t channels = kChannels == 0 ? job.graph->channels : kChannels;
  const std::int32_t* sources = job.graph->sources.data() + (begin * channels);
  const double* weights = job.graph->weights.data() + (begin * channels);
  const double* total = job.graph->total.data();
  const double* in = job.in;
  double* __restrict out = job.out;
  const double rate = job.rate;
  const double scale = 1 / rate;
  for (std::size_t i = begin; i < end; ++i, sources += channels, weights += channels) {
    double even = (rate - total[i]) * in[i];
    double odd = channels % 2 == 1 ? weights[channels - 1] * in[sources[channels - 1]] : 0;
    KOOPCORE_UNROLL
    for (std::size_t k = 0; k + 1 < channels; k += 2) {
      odd += weights[k] * in[sources[k]];
      even += weights[k + 1] * in[sources[k + 1]];
    }
    out[i] = (even + odd) * scale;
  }
}

auto kernel_for(std::size_t channels) {
  constexpr void (*kKernels[])(const Product&, std::uint32_t, std::uint32_t) = {
      multiply<0>, multiply<1>, multiply<2>, multiply<3>, multiply<4>,
      multiply<5>, multiply<6>, multiply<7>, multiply<8>};
  return kKernels[channels < std::size(kKernels) ? channels : 0];
}

void add_earnings(const CountGraph& graph, const std::vector<double>& mass, double time,
                  Passage& passage) {
  double sum = 0;
  double size = 0;
  for (std::size_t i = 0; i < mass.size(); ++i) {
    const double term = graph.earning[i] * mass[i];
    sum += term;
    size += std::abs(term);
  }
  passage.earned += time * sum;
  passage.earned_size += time * size;
}

}  // namespace

bool cross(CountGraph& graph, const Window& window, Passage& passage, Runtime& runtime) {
  const Poisson poisson(window.rate * window.duration, std::min(window.threshold, 1e-12));
  const auto kernel = kernel_for(graph.channels);
  std::vector<double> now = graph.mass;
  std::vector<double> next(now.size());
  std::vector<double> sum(now.size());
  CountGraph::States reached;
  Passage after = passage;
  std::size_t unchecked = 0;
  for (std::size_t k = 0;; ++k) {
    if (const double weight = poisson.weights[k]; weight > 0) {
      for (std::size_t i = 0; i < now.size(); ++i) sum[i] += weight * now[i];
    }
    // The share of the result that passes through the next product.
    const double share = poisson.tails[k + 1];
    if (k + 1 == poisson.weights.size()) break;
    if (graph.earns) add_earnings(graph, now, share / window.rate, after);

    const Product job{&graph, now.data(), next.data(), window.rate};
    const std::size_t work = now.size() * (graph.channels + 1);
    runtime.split(work > kParallelWork, [&](Share part) {
      part.run(kernel, job, 0, static_cast<std::uint32_t>(now.size()));
    });
    now.swap(next);
    ++after.products;
    if (k % 8 == 0) {
      for (double& value : now) value = std::abs(value) < kNegligible ? 0 : value;
    }

    for (const std::int32_t state : graph.frontier) {
      const double loss = share * std::abs(now[state]);
      if (graph.missed[state] + loss > window.threshold) {
        reached.push_back(state);
      } else {
        graph.missed[state] += loss;
        after.lost += loss;
        now[state] = 0;
      }
    }
    if (!reached.empty()) {
      const double fastest = graph.activate(reached, runtime);
      graph.tidy_frontier();
      if (fastest > window.rate || graph.size() > window.most_states) return false;
      for (auto* values : {&now, &next, &sum}) values->resize(graph.size());
      reached.clear();
    }
    unchecked += work;
    if (unchecked > kWorkBetweenChecks) {
      runtime.check();
      unchecked = 0;
    }
  }
  double size = 0;
  for (const double value : graph.mass) size += std::abs(value);
  after.lost += (size * poisson.omitted) + (size > 0 ? 1e10 * kNegligible : 0);
  after.elapsed += window.duration;
  graph.mass = std::move(sum);
  passage = after;
  return true;
}

}  // namespace koopcore::detail
