// Time stepping for a generator that has been discretised on a grid.
// Results do not depend on the number of threads.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "koopcore/controls.hpp"

namespace koopcore {

namespace detail {
class Stencil;
}

// Part of a sparse matrix. Entries in the same place add up.
struct Entries {
  const std::int32_t* rows = nullptr;
  const std::int32_t* columns = nullptr;
  const double* weights = nullptr;
  std::size_t count = 0;
};

// L u = outer [u; inner u]. The inner product serves mixed derivatives, which would otherwise
// square the stencil, and coefficients that vary in time.
class GridOperator {
 public:
  GridOperator(std::size_t size, const std::vector<Entries>& outer, std::size_t inner_size,
               const std::vector<Entries>& inner, const Controls& controls = {});

  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] std::size_t inner_size() const { return inner_size_; }
  // The weights that one product reads, padding included.
  [[nodiscard]] std::size_t weights() const;
  [[nodiscard]] const detail::Stencil& outer() const { return *outer_; }
  [[nodiscard]] const detail::Stencil& inner() const { return *inner_; }

 private:
  std::size_t size_;
  std::size_t inner_size_;
  std::shared_ptr<const detail::Stencil> outer_;
  std::shared_ptr<const detail::Stencil> inner_;
};

// An ellipse about the spectrum, from `left` < 0 to `right` >= 0 and `height` off the real axis.
// One that is too small costs time and not accuracy.
struct Enclosure {
  double left = -1;
  double right = 0;
  double height = 0;
  // A step's terms may be this many times larger than their sum.
  double cancellation = 1e3;
  // What the steps of one interval may leave out, beside their sum.
  double accuracy = 1e-15;
};

struct Propagation {
  std::uint64_t products = 0;
  // An estimate of the relative error from rounding and truncation. Infinite after an overflow.
  double error = 0;
};

// Writes exp(t L) start and its integral from 0, as [time][node], by series of Faber polynomials.
Propagation propagate(const GridOperator& generator, Enclosure enclosure, const double* start,
                      const std::vector<double>& times, double* states, double* integrals,
                      const Controls& controls = {});

// An explicit Runge-Kutta method of at least two stages.
struct Tableau {
  std::vector<double> nodes;
  // [stage][stage]: row i makes the input of stage i + 1, and the last row makes the step.
  std::vector<double> weights;
};

// A stretch of time in which row j of `inner` is multiplied by sum_k factors[k][j] z^k.
struct Slab {
  const double* factors = nullptr;
  std::size_t powers = 0;
  double first_z = -1;
  double last_z = 1;
  double duration = 0;
  std::uint64_t steps = 0;
};

// Advances `state` over the slab, and adds the integral of [u; inner u] to `integral`.
void march(const GridOperator& generator, const Tableau& tableau, const Slab& slab, double* state,
           double* integral, const Controls& controls = {});

}  // namespace koopcore
