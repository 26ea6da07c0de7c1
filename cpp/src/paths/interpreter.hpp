// Runs programs on a block of paths at once, so that decoding an instruction costs little.
#pragma once

#include "koopcore/paths.hpp"
#include "paths/normals.hpp"

namespace koopcore::detail {

// Registers are [register][path].
struct Block {
  const Program* step;
  std::uint32_t noises;
  std::uint64_t seed;
  std::uint64_t first_path;
  double* fine;
  double* coarse;  // the same paths with steps twice as long, or null
  double* clips;   // [path]; positive once a root was clipped
  std::uint64_t drawn = 0;
  alignas(64) float normals[4 * kBlock] = {};
};

struct Interpreter {
  void (*advance)(Block& block, double time, double step_size, std::uint64_t steps);
  void (*run)(const Program& program, double* registers, double* clips);
};

const Interpreter& interpreter_for(Simd simd);

}  // namespace koopcore::detail
