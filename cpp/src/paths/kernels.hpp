// The loops of a walk over one block of paths, compiled for each instruction set.
#pragma once

#include "koopcore/walks.hpp"
#include "paths/normals.hpp"

namespace koopcore::detail {

// What names the random numbers of a block.
struct Stream {
  std::uint64_t seed;
  std::uint64_t first_path;
};

// The clocks of the events of a block.
struct Clocks {
  alignas(64) double active[kBlock];
  alignas(64) std::uint32_t events[kBlock];
};

struct Tick {
  bool has_fired;
  bool is_active;
  std::int64_t fault;
};

struct WalkKernels {
  void (*run)(const Program& program, double* registers, double* clips);
  // Writes out[4 * count][path].
  void (*normals)(Stream stream, std::uint64_t first, std::size_t count, float* out);
  // Replaces the parts of sums[bin][noise][path] along the directions. `room` holds a row for each.
  void (*lead)(const Lead& lead, Stream scramble, float* sums, float* room);
  // out = deviation * normal + share * rest, which is then taken from the rest, if there is one.
  void (*increment)(const float* normal, double deviation, double share, double* rest, double* out);
  void (*add)(const double* from, std::size_t count, double* to);
  // The outputs become the state, in the lanes where `mask` is not zero, or in all without one.
  // Returns whether any weight is left.
  bool (*commit)(const Program& program, std::size_t size, const double* mask,
                 const double* registers, double* state);
  // Writes the exposure, where it has run out, and the uniform numbers of each lane's next event.
  void (*arm)(Stream stream, const Clocks& clocks, std::size_t uniforms, double* exposure);
  // Moves the time, the time left and the exposure, which follow the state, by one run of `event`.
  Tick (*tick)(const Program& event, std::size_t size, double* registers, Clocks& clocks);
  // Adds the first `count` of values - centre to the statistics.
  void (*tally)(const double* values, double centre, std::size_t count, double* statistics);
};

const WalkKernels& walk_kernels_for(Simd simd);

}  // namespace koopcore::detail
