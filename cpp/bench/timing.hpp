#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <functional>

inline double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// The least time of as many runs as half a second holds.
inline double best_time(const std::function<void()>& job) {
  double best = INFINITY;
  const double end = now() + 0.5;
  for (int run = 0; run < 1 || now() < end; ++run) {
    const double start = now();
    job();
    best = std::min(best, now() - start);
  }
  return best;
}
