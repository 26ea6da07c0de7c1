// Euler-Maruyama paths. A seed gives the same paths on any number of threads.
#pragma once

#include <cstdint>
#include <limits>
#include <vector>

#include "koopcore/controls.hpp"

namespace koopcore {

// With k the instruction's constant. A root of a negative number is zero, and counts as a clip.
enum class Operation : std::uint8_t {
  constant,      // k
  scale,         // k a
  shift,         // a + k
  scale_add,     // k a + b
  multiply,      // k a b
  multiply_add,  // k a b + c
  reciprocal,    // 1 / a
  root,          // sqrt(a)
  power,         // a^b, for b that is not whole
  pivot,         // sqrt(a), or 0 where a is rounding beside b: for Cholesky's method
  quotient,      // a / b, or 0 where b is
  exp,
  log,
  sin,
  cos,
  tan,
  sinh,
  cosh,
  tanh,
  asin,
  acos,
  atan,
  erf,
  abs,
  sign,
  min,
  max,
  select,  // c where a is 0, else b
  below,   // 1 where a < b, else 0
  floor,
  feller,  // a number of mean a and variance b that is not negative, from the normal number c
  gamma,   // a gamma number of shape a, from the uniform number b
};

// `result` must differ from the registers that are read.
struct Instruction {
  Operation operation;
  std::uint32_t result;
  std::uint32_t a;
  std::uint32_t b;
  std::uint32_t c;
  double constant;
};

// Straight-line code. On entry the registers hold the D variables, then the time; in a step, also
// the step size and then the Wiener increments. Those must not be written.
struct Program {
  std::uint32_t registers = 0;
  std::vector<Instruction> instructions;
  std::vector<std::uint32_t> outputs;  // of a step: the increment of each variable
};

struct Ensemble {
  std::vector<double> times;         // the start, then each time to report
  std::vector<std::uint64_t> steps;  // that lead to each time to report
  std::vector<double> starts;        // [variable], or [path][variable]
  std::uint64_t seed = 0;
  std::uint64_t first_path = 0;  // a path's noise depends only on the seed and its number
  std::uint64_t paths = 0;
};

// Numbers of paths.
struct Mishaps {
  std::uint64_t clipped = 0;
  std::uint64_t diverged = 0;
};

// Of the finite values in a sample.
struct Tally {
  double count = 0;
  double mean = 0;
  double squares = 0;  // about the mean
  double least = std::numeric_limits<double>::infinity();
  double most = -std::numeric_limits<double>::infinity();
};

struct Averages {
  // [time][observable]. A change is a value less that of the same path with steps twice as long.
  std::vector<Tally> values;
  std::vector<Tally> changes;
  Mishaps mishaps;
};

// Writes states[path][time][variable].
Mishaps simulate_paths(const Program& step, std::uint32_t noises, const Ensemble& ensemble,
                       double* states, const Controls& controls = {});

// The numbers of steps must be even. Memory does not grow with the paths.
Averages average_paths(const Program& step, std::uint32_t noises, const Program& observables,
                       const Ensemble& ensemble, const Controls& controls = {});

}  // namespace koopcore
