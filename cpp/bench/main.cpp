// The standalone benchmark. Usage: koopcore_bench [paper] [sweep] [scale] [grid]; all by default.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <functional>
#include <map>
#include <numeric>
#include <string>
#include <thread>

#include "baseline.hpp"
#include "grid_kernel.hpp"
#include "models.hpp"
#include "timing.hpp"

namespace {

using namespace koopcore;

std::vector<int> from_to(int first, int last) {
  std::vector<int> values(last - first + 1);
  std::iota(values.begin(), values.end(), first);
  return values;
}

void paper() {
  const Table table(2, models::oscillator_ring(1));
  const Query query = models::second_moment();
  const baseline::HashMapResolvent plain(models::oscillator_ring(1));
  double zeta = 0;
  const auto report = [&](const char* name, const std::function<void()>& job) {
    const double seconds = best_time(job);
    std::printf("  %-38s %10.1f us   %.12f\n", name, 1e6 * seconds, zeta);
  };
  std::puts("van der Pol, x^2 -> 1, T = 1");
  for (const bool prune : {false, true}) {
    report(prune ? "hash map, M = 4..50, pruned by degree" : "hash map, M = 4..50", [&] {
      for (int m = 4; m <= 50; ++m) zeta = plain.product({2, 0}, 1, m, prune);
    });
  }
  report("core, M = 4..50",
         [&] { zeta = resolvent_products(table, query, 1, from_to(4, 50)).values.back(); });
  report("core, M = 46..50 (all the result uses)",
         [&] { zeta = resolvent_products(table, query, 1, from_to(46, 50)).values.back(); });
  report("core, series to rtol 1e-8",
         [&] { zeta = solve_series(table, query, {1}, {1e-8}).values[0]; });
}

double median(std::vector<double> values) {
  std::sort(values.begin(), values.end());
  return values[values.size() / 2];
}

// The settings take turns, so that a slow spell of the machine hits them all.
void sweep() {
  struct Setting {
    const char* name;
    Simd simd;
    int threads;
    std::vector<double> seconds;
  };
  std::vector<Setting> settings{{"scalar", Simd::scalar, 1, {}},
                                {"baseline vectors", Simd::baseline, 1, {}},
                                {"widest vectors", Simd::best, 1, {}},
                                {"and two threads", Simd::best, 2, {}}};
  const Table table(4, models::oscillator_ring(2));
  std::size_t states = 0;
  for (int run = 0; run < 21; ++run) {
    for (Setting& setting : settings) {
      Controls controls;
      controls.simd = setting.simd;
      controls.threads = setting.threads;
      const ResolventProducts products =
          resolvent_products(table, models::second_moment(), 0.5, from_to(49, 64), controls);
      setting.seconds.push_back(products.sweep_seconds);
      states = products.states;
    }
  }
  std::printf("resolvent sweeps, ring of 2, M = 49..64, %zu states; medians of 21\n", states);
  for (const Setting& setting : settings) {
    const Setting& base = settings[setting.threads == 1 ? 0 : 2];
    std::printf("  %-18s %8.1f ms   %.2fx %s\n", setting.name, 1e3 * median(setting.seconds),
                median(base.seconds) / median(setting.seconds), base.name);
  }
}

// Bytes a second of a[i] += 3 b[i] on arrays far larger than the cache.
double memory_bandwidth(int threads) {
  constexpr std::size_t kSize = 30'000'000;
  std::vector<double> a(kSize, 1.0);
  const std::vector<double> b(kSize, 2.0);
  const double seconds = best_time([&] {
    std::vector<std::thread> workers;
    workers.reserve(threads);
    for (int t = 0; t < threads; ++t) {
      workers.emplace_back([&, t] {
        const std::size_t end = kSize * (t + 1) / threads;
        for (std::size_t i = kSize * t / threads; i < end; ++i) a[i] += 3 * b[i];
      });
    }
    for (std::thread& worker : workers) worker.join();
  });
  return 3 * sizeof(double) * kSize / seconds;
}

void scale() {
  const double bandwidth = memory_bandwidth(default_threads());
  std::printf("x_1^2 -> 1 in many variables; %d threads, memory bandwidth %.1f GB/s\n",
              default_threads(), 1e-9 * bandwidth);
  const auto report = [&](const char* name, const Table& table, double time, double rtol) {
    Estimate estimate;
    double seconds = INFINITY;
    best_time([&] {
      const double start = now();
      Estimate latest = solve_series(table, models::second_moment(), {time}, {rtol, 0});
      if (now() - start < seconds) estimate = std::move(latest);
      seconds = std::min(seconds, now() - start);
    });
    const Statistics& s = estimate.statistics;
    const auto found = static_cast<double>(s.discovered);
    std::printf("  %s, T = %g, rtol %g: %.13f +- %.1e in %.1f ms\n", name, time, rtol,
                estimate.values[0], estimate.errors[0], 1e3 * seconds);
    std::printf("    budget %d, %zu states found, %zu kept, %zu edges, %zu steps\n", s.budget,
                s.discovered, s.states, s.edges, s.steps);
    std::printf("    discovery %.1f ms, %.2f M states/s, %.0f bytes/state\n",
                1e3 * s.discovery_seconds, 1e-6 * found / s.discovery_seconds,
                static_cast<double>(s.peak_bytes) / found);
    std::printf("    sweeps %.1f ms, %.0f%% of memory bandwidth\n", 1e3 * s.sweep_seconds,
                100 * s.sweep_bytes / s.sweep_seconds / bandwidth);
  };
  report("ring, 100 variables", Table(100, models::oscillator_ring(50)), 0.5, 1e-8);
  report("ring, 1000 variables", Table(1000, models::oscillator_ring(500)), 0.5, 1e-8);
  const Table lorenz(40, models::lorenz96(40));
  report("Lorenz-96, 40 variables", lorenz, 0.2, 1e-6);
  report("Lorenz-96, 40 variables", lorenz, 0.2, 1e-7);
}

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, void (*)()> parts{
      {"paper", paper}, {"sweep", sweep}, {"scale", scale}, {"grid", time_grid_kernel}};
  std::vector<std::string> names(argv + 1, argv + argc);
  if (names.empty()) names = {"paper", "sweep", "scale", "grid"};
  for (const std::string& name : names) {
    if (parts.count(name) == 0) {
      std::puts("usage: koopcore_bench [paper] [sweep] [scale] [grid]");
      return 2;
    }
  }
  for (const std::string& name : names) {
    parts.at(name)();
    std::fflush(stdout);
  }
}
