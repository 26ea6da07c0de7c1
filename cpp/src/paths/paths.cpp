#include "koopcore/paths.hpp"

#include <algorithm>

#include "paths/interpreter.hpp"
#include "paths/operations.hpp"
#include "runtime/runtime.hpp"

namespace koopcore {
namespace detail {
namespace {

constexpr std::uint64_t kInstructionsBetweenChecks = 100'000;
constexpr std::size_t kBlocksPerWave = 128;
constexpr std::size_t kTalliesPerWave = 1 << 20;

void validate(const Program& step, std::uint32_t noises, const Ensemble& ensemble) {
  const std::size_t variables = step.outputs.size();
  detail::validate(step, variables + 2 + noises);
  if (ensemble.times.size() != ensemble.steps.size() + 1 ||
      !std::is_sorted(ensemble.times.begin(), ensemble.times.end()) ||
      (ensemble.starts.size() != variables &&
       ensemble.starts.size() != variables * ensemble.paths)) {
    throw std::invalid_argument("the times, steps and starts of an ensemble do not match");
  }
}

// One block of paths, from their start to the last time.
class Walk {
 public:
  Walk(const Program& step, std::uint32_t noises, const Ensemble& ensemble, std::size_t block,
       bool with_coarse, Runtime& runtime)
      : ensemble_(ensemble),
        runtime_(runtime),
        variables_(step.outputs.size()),
        first_(block * kBlock),
        paths_(std::min<std::size_t>(kBlock, ensemble.paths - first_)),
        memory_(((std::size_t{2} * step.registers) + 1) * kBlock),
        block_{&step,
               noises,
               ensemble.seed,
               ensemble.first_path + first_,
               &memory_[kBlock],
               with_coarse ? &memory_[(step.registers + 1) * kBlock] : nullptr,
               memory_.data()} {
    memory_.zero();
    const std::size_t stride = ensemble.starts.size() == variables_ ? 0 : variables_;
    for (std::size_t v = 0; v < variables_; ++v) {
      for (std::size_t i = 0; i < kBlock; ++i) {
        block_.fine[(v * kBlock) + i] =
            ensemble.starts[((first_ + std::min(i, paths_ - 1)) * stride) + v];
      }
    }
    if (with_coarse) std::copy_n(block_.fine, variables_ * kBlock, block_.coarse);
  }

  void advance_to(std::size_t time) {
    const std::uint64_t steps = ensemble_.steps[time];
    const double begin = ensemble_.times[time];
    const double size = (ensemble_.times[time + 1] - begin) /
                        static_cast<double>(std::max<std::uint64_t>(steps, 1));
    const std::uint64_t cost = block_.step->instructions.size() + 4;
    const std::uint64_t at_once = 2 * (1 + (kInstructionsBetweenChecks / cost));
    for (std::uint64_t done = 0; done < steps; done += at_once) {
      const std::uint64_t count = std::min(at_once, steps - done);
      interpreter_for(runtime_.simd())
          .advance(block_, begin + (static_cast<double>(done) * size), size, count);
      unchecked_ += count * cost;
      if (unchecked_ > kInstructionsBetweenChecks) {
        unchecked_ = 0;
        runtime_.check();
      }
    }
  }

  [[nodiscard]] const Block& block() const { return block_; }
  [[nodiscard]] std::size_t paths() const { return paths_; }

  [[nodiscard]] Mishaps mishaps() const {
    Mishaps found;
    for (std::size_t i = 0; i < paths_; ++i) {
      double sum = 0;
      for (std::size_t v = 0; v < variables_; ++v) sum += block_.fine[(v * kBlock) + i];
      found.diverged += std::isfinite(sum) ? 0 : 1;
      found.clipped += block_.clips[i] > 0 ? 1 : 0;
    }
    return found;
  }

 private:
  const Ensemble& ensemble_;
  Runtime& runtime_;
  std::size_t variables_;
  std::size_t first_;
  std::size_t paths_;
  AlignedArray memory_;
  Block block_;
  std::uint64_t unchecked_ = 0;
};

void add(const Mishaps& part, Mishaps& total) {
  total.clipped += part.clipped;
  total.diverged += part.diverged;
}

Tally tally(const double* values, std::size_t count) {
  Tally result;
  for (std::size_t i = 0; i < count; ++i) {
    if (!std::isfinite(values[i])) continue;
    result.count += 1;
    result.mean += values[i];
    result.least = std::min(result.least, values[i]);
    result.most = std::max(result.most, values[i]);
  }
  result.mean /= std::max(result.count, 1.0);
  for (std::size_t i = 0; i < count; ++i) {
    const double deviation = values[i] - result.mean;
    if (std::isfinite(values[i])) result.squares += deviation * deviation;
  }
  return result;
}

// The pairwise update of Chan, Golub and LeVeque, which loses no digits to a large mean.
void add(const Tally& part, Tally& total) {
  if (part.count == 0) return;
  const double gap = part.mean - total.mean;
  const double share = part.count / (part.count + total.count);
  total.squares += part.squares + (gap * share * total.count * gap);
  total.mean += gap * share;
  total.count += part.count;
  total.least = std::min(total.least, part.least);
  total.most = std::max(total.most, part.most);
}

Averages average_block(Walk& walk, const Program& observables, const Ensemble& ensemble) {
  const Block& block = walk.block();
  const std::size_t state = block.step->outputs.size() * kBlock;
  const std::size_t size = observables.registers * kBlock;
  const AlignedArray memory(2 * size);
  Averages result;
  result.values.reserve(ensemble.steps.size() * observables.outputs.size());
  result.changes.reserve(result.values.capacity());
  for (std::size_t time = 0; time < ensemble.steps.size(); ++time) {
    walk.advance_to(time);
    const auto observe = [&](const double* from, double* registers, double* clips) {
      std::copy_n(from, state, registers);
      std::fill_n(registers + state, kBlock, ensemble.times[time + 1]);
      interpreter_for(Simd::baseline).run(observables, registers, clips);
    };
    alignas(64) double ignored[kBlock] = {};  // the coarse paths are not the caller's
    observe(block.fine, memory.data(), block.clips);
    observe(block.coarse, &memory[size], ignored);
    for (const std::uint32_t output : observables.outputs) {
      const double* fine = &memory[output * kBlock];
      double change[kBlock];
      for (std::size_t i = 0; i < kBlock; ++i) change[i] = fine[i] - fine[size + i];
      result.values.push_back(tally(fine, walk.paths()));
      result.changes.push_back(tally(change, walk.paths()));
    }
  }
  result.mishaps = walk.mishaps();
  return result;
}

}  // namespace
}  // namespace detail

Mishaps simulate_paths(const Program& step, std::uint32_t noises, const Ensemble& ensemble,
                       double* states, const Controls& controls) {
  using namespace detail;
  validate(step, noises, ensemble);
  Runtime runtime(controls);
  const std::size_t variables = step.outputs.size();
  const std::size_t times = ensemble.steps.size();
  std::vector<Mishaps> parts((ensemble.paths + kBlock - 1) / kBlock);
  runtime.run(parts.size(), true, [&](std::size_t block, int /*thread*/) {
    runtime.check();
    Walk walk(step, noises, ensemble, block, false, runtime);
    for (std::size_t time = 0; time < times; ++time) {
      walk.advance_to(time);
      for (std::size_t i = 0; i < walk.paths(); ++i) {
        double* out = states + (((((block * kBlock) + i) * times) + time) * variables);
        for (std::size_t v = 0; v < variables; ++v) out[v] = walk.block().fine[(v * kBlock) + i];
      }
    }
    parts[block] = walk.mishaps();
  });
  Mishaps total;
  for (const Mishaps& part : parts) add(part, total);
  return total;
}

Averages average_paths(const Program& step, std::uint32_t noises, const Program& observables,
                       const Ensemble& ensemble, const Controls& controls) {
  using namespace detail;
  validate(step, noises, ensemble);
  validate(observables, step.outputs.size() + 1);
  if (std::any_of(ensemble.steps.begin(), ensemble.steps.end(),
                  [](auto n) { return n % 2 != 0; })) {
    throw std::invalid_argument("the numbers of steps must be even");
  }
  Runtime runtime(controls);
  const std::size_t entries = ensemble.steps.size() * observables.outputs.size();
  const std::size_t blocks = (ensemble.paths + kBlock - 1) / kBlock;
  const std::size_t room = std::min(kTalliesPerWave, controls.memory_bytes / (8 * sizeof(Tally)));
  const std::size_t wave = std::clamp<std::size_t>(room / (entries + 1), 2, kBlocksPerWave);
  runtime.require(2 * (wave + 1) * entries * sizeof(Tally));
  Averages total{std::vector<Tally>(entries), std::vector<Tally>(entries), {}};
  for (std::size_t first = 0; first < blocks; first += wave) {
    std::vector<Averages> parts(std::min(wave, blocks - first));
    runtime.run(parts.size(), true, [&](std::size_t block, int /*thread*/) {
      runtime.check();
      Walk walk(step, noises, ensemble, first + block, true, runtime);
      parts[block] = average_block(walk, observables, ensemble);
    });
    // In the order of the blocks, whichever thread ran them.
    for (const Averages& part : parts) {
      add(part.mishaps, total.mishaps);
      for (std::size_t i = 0; i < entries; ++i) {
        add(part.values[i], total.values[i]);
        add(part.changes[i], total.changes[i]);
      }
    }
  }
  return total;
}

}  // namespace koopcore
