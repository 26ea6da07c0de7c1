#include <cmath>

#include "grid/sweeps.hpp"

namespace koopcore {

void march(const GridOperator& generator, const Tableau& tableau, const Slab& slab, double* state,
           double* integral, const Controls& controls) {
  using namespace detail;
  const std::size_t stages = tableau.nodes.size();
  if (stages < 2 || tableau.weights.size() != stages * stages || slab.powers == 0) {
    throw std::invalid_argument("a march needs a square tableau and at least a constant factor");
  }
  if (!std::isfinite(slab.duration) || (slab.steps == 0 && slab.duration != 0)) {
    throw std::invalid_argument("a march needs a finite duration and at least one step");
  }
  Runtime runtime(controls);
  const std::size_t size = padded(generator.size());
  const std::size_t inner_size = generator.inner_size();
  const std::size_t both = size + padded(inner_size);
  runtime.require(generator.outer().bytes() + generator.inner().bytes() +
                  (sizeof(double) * ((4 * both) + (stages * size) + (slab.powers * inner_size))));

  const GridVector factors(slab.powers * padded(inner_size));  // [chunk][power][row]
  for (std::size_t k = 0; k < slab.powers; ++k) {
    for (std::size_t j = 0; j < inner_size; ++j) {
      factors.data()[((((j / kChunk) * slab.powers) + k) * kChunk) + (j % kChunk)] =
          slab.factors[(k * inner_size) + j];
    }
  }
  const GridVector base(both);
  const GridVector inputs[2] = {GridVector(both), GridVector(both)};
  const GridVector slopes(stages * size);
  const GridVector sums(both);
  std::copy_n(state, generator.size(), base.data());

  const Sweeps& sweeps = sweeps_for(runtime.simd());
  Sweeper sweeper(generator, runtime);
  const double step = slab.duration / static_cast<double>(slab.steps);
  const double z_step = (slab.last_z - slab.first_z) / static_cast<double>(slab.steps);
  const double* shares = &tableau.weights[(stages - 1) * stages];
  for (std::uint64_t done = 0; done < slab.steps; ++done) {
    double* in = base.data();
    for (std::size_t stage = 0; stage < stages; ++stage) {
      double* out = stage + 1 == stages ? base.data() : inputs[stage % 2].data();
      const double z = slab.first_z + (z_step * (static_cast<double>(done) + tableau.nodes[stage]));
      const double share = step * shares[stage];
      sweeper.run(sweeps.inner, {&generator.inner(), in, in + size, factors.data(), slab.powers, z,
                                 sums.data() + size, share});
      sweeper.run(sweeps.stage,
                  {&generator.outer(), in, base.data(), out, slopes.data(), stage, stages,
                   &tableau.weights[stage * stages], step, sums.data(), share});
      sweeper.count_product();
      in = out;
    }
  }
  std::copy_n(base.data(), generator.size(), state);
  for (std::size_t i = 0; i < generator.size(); ++i) integral[i] += sums.data()[i];
  for (std::size_t j = 0; j < inner_size; ++j) {
    integral[generator.size() + j] += sums.data()[size + j];
  }
}

}  // namespace koopcore
