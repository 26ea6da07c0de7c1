// Koopman elements to a tolerance, by refining the jump budget and the time steps.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <vector>

#include "koopcore/controls.hpp"
#include "koopcore/query.hpp"

namespace koopcore {

struct Accuracy {
  double rtol = 1e-6;
  double atol = 1e-9;
  // Give up after this much work, the search for states included. A unit is about a nanosecond of
  // one core, but unlike a time limit it does not depend on the clock or the number of threads.
  double max_work = std::numeric_limits<double>::infinity();
};

enum class Outcome : std::uint8_t { converged, stalled, out_of_work, out_of_time, out_of_memory };

// The size and cost of the last graph.
struct Statistics {
  int budget = 0;
  std::size_t discovered = 0;  // states in the map
  std::size_t states = 0;      // those on a path from a source to a target
  std::size_t edges = 0;
  std::size_t steps = 0;
  std::size_t peak_bytes = 0;
  double discovery_seconds = 0;  // summed over all graphs, as are the next two
  double sweep_seconds = 0;
  double sweep_bytes = 0;
  double work = 0;  // of the whole call, in the units of Accuracy::max_work and at most that
};

struct Estimate {
  // [time][source][column]. An error is infinite where nothing is known.
  std::vector<double> values;
  std::vector<double> errors;
  Outcome outcome = Outcome::stalled;
  Statistics statistics;
  // The states were finitely many. The values then solve the moment equations exactly, which is
  // no proof that they are the SDE's: dx = x^2 dW is a counterexample.
  bool closed = false;
};

// `times` are finite, non-negative and ascending. Check `outcome` before using the values.
Estimate solve_series(const Table& table, const Query& query, const std::vector<double>& times,
                      const Accuracy& accuracy = {}, const Controls& controls = {});

}  // namespace koopcore
