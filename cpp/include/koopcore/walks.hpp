// Paths that flow, jump and stop, by whatever scheme their programs spell out. A path depends only
// on the seed, its replicate and its number, so results are the same on any number of threads.
#pragma once

#include <algorithm>

#include "koopcore/paths.hpp"

namespace koopcore {

// Each program reads the state and then the time, and its first outputs are the new state. One
// without outputs is left out. A step is half its events, the flow, and the other half.
struct Walker {
  Program begin;
  // Also reads the step size, and the Wiener increments [part][noise] of equal parts of the step.
  Program flow;
  // Also reads the time that is left, the exposure until the next event, and uniform numbers. Its
  // last outputs are the time that passed, the exposure used up, whether an event came, and a
  // fault.
  Program event;
  // Its outputs are what is reported.
  Program observe;
  std::uint32_t noises = 0;
  std::uint32_t parts = 1;
  std::uint32_t uniforms = 0;
  // Whether the last of the state is a weight. A path stops when that is zero.
  bool has_weight = false;
};

// The sums of some noises over bins of time are drawn first, and Brownian bridges fill them in.
// Along `directions` those sums are scrambled Sobol points, with one scramble for each replicate.
struct Lead {
  std::vector<std::uint32_t> noises;
  std::vector<std::uint64_t> draws;  // [bin]: how many parts of steps it holds
  std::vector<double> durations;     // [bin]
  std::vector<float> directions;     // [direction][bin][noise], orthonormal and even in number
  std::vector<std::uint32_t> sobol;  // [direction][32]: the columns of the generating matrices
  // [path][bin][noise], of variance 1. If given, they are the only noise that the paths have.
  std::vector<float> sums;
};

struct Course {
  std::vector<double> times;           // the start, and the end of each interval
  std::vector<std::uint64_t> steps;    // [interval]
  std::vector<std::uint8_t> reported;  // [interval]: whether its end is
  std::vector<double> starts;          // [state], or [replicate][path][state]
  Lead lead;
  std::uint64_t seed = 0;
  std::uint64_t first_replicate = 0;
  std::uint64_t replicates = 1;
  std::uint64_t first_path = 0;
  std::uint64_t paths = 0;  // of each replicate

  [[nodiscard]] std::size_t reports() const {
    return reported.size() - std::count(reported.begin(), reported.end(), 0);
  }
};

// The fault of a path whose events come so fast that it would never reach the end.
inline constexpr std::int64_t kEndlessEvents = -1;

struct Troubles {
  std::uint64_t clipped = 0;
  std::uint64_t diverged = 0;
  std::int64_t fault = 0;  // of the first path that had one. The results are then incomplete.
  double work = 0;         // instructions, times paths
};

// The sums of the first three powers, the least and the most.
inline constexpr std::size_t kStatistics = 5;

struct Sums {
  // [replicate][report][output][value less its centre, change from steps twice as long][statistic]
  std::vector<double> values;
  Troubles troubles;
};

// Writes values[replicate][path][report][output].
Troubles trace_walks(const Walker& walker, const Course& course, double* values,
                     const Controls& controls = {});

// `centres` is [report][output]. With coarse paths the numbers of steps must be even. Memory does
// not grow with the paths.
Sums tally_walks(const Walker& walker, const Course& course, const std::vector<double>& centres,
                 bool with_coarse, const Controls& controls = {});

}  // namespace koopcore
