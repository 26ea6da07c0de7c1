#include "koopcore/walks.hpp"

#include <numeric>

#include "paths/operations.hpp"
#include "paths/walk.hpp"

namespace koopcore {
namespace detail {
namespace {

constexpr std::size_t kBlocksPerTask = 8;
constexpr std::size_t kTasksPerWave = 256;
constexpr std::size_t kNumbersPerWave = 1 << 22;

void require(bool holds, const char* what) {
  if (!holds) throw std::invalid_argument(what);
}

void validate(const Walker& walker) {
  const std::size_t size = walker.begin.outputs.size();
  const std::size_t increments = std::size_t{walker.parts} * walker.noises;
  const bool has_flow = !walker.flow.outputs.empty();
  const bool has_events = !walker.event.outputs.empty();
  require(size > 0 && walker.parts > 0 &&
              (has_flow ? walker.flow.outputs.size() == size : increments == 0) &&
              (!has_events || walker.event.outputs.size() == size + 4),
          "the programs of a walker do not match");
  detail::validate(walker.begin, size + 2);
  detail::validate(walker.observe, size + 1);
  if (has_flow) detail::validate(walker.flow, size + 2 + increments);
  if (has_events) detail::validate(walker.event, size + 3 + walker.uniforms);
}

void validate(const Walker& walker, const Course& course) {
  validate(walker);
  const std::size_t size = walker.begin.outputs.size();
  const std::size_t paths = course.replicates * course.paths;
  require(course.times.size() == course.steps.size() + 1 &&
              course.reported.size() == course.steps.size() &&
              std::is_sorted(course.times.begin(), course.times.end()) &&
              course.first_path % kBlock == 0 &&
              (course.starts.size() == size || course.starts.size() == size * paths),
          "the times, steps and starts of a course do not match");
  const Lead& lead = course.lead;
  const std::size_t sums = lead.draws.size() * lead.noises.size();
  if (sums == 0) {
    require(lead.noises.empty(), "a lead needs bins");
    return;
  }
  const auto total = [](const std::vector<std::uint64_t>& counts) {
    return std::accumulate(counts.begin(), counts.end(), std::uint64_t{0});
  };
  const std::size_t count = lead.directions.size() / sums;
  require(*std::max_element(lead.noises.begin(), lead.noises.end()) < walker.noises &&
              *std::min_element(lead.draws.begin(), lead.draws.end()) > 0 &&
              total(lead.draws) == walker.parts * total(course.steps) &&
              lead.durations.size() == lead.draws.size() && count % 2 == 0 && count <= sums &&
              lead.directions.size() == count * sums && lead.sobol.size() == 32 * count &&
              (lead.sums.empty() || lead.sums.size() == sums * paths),
          "the lead does not fit its course");
}

void add(const Troubles& part, Troubles& total) {
  total.clipped += part.clipped;
  total.diverged += part.diverged;
  total.work += part.work;
  if (total.fault == 0) total.fault = part.fault;
}

// Calls visit(walks, replicate, block, slot) on each block, and then merge(replicate, slot) on each
// task in order, whichever thread ran it. A task has its slot for the length of a wave.
template <class Visit, class Merge>
Troubles each_block(const Walker& walker, const Course& course, bool with_coarse, std::size_t wave,
                    Runtime& runtime, Visit visit, Merge merge) {
  const std::size_t blocks = (course.paths + kBlock - 1) / kBlock;
  const std::size_t each = (blocks + kBlocksPerTask - 1) / kBlocksPerTask;
  const std::size_t tasks = each * course.replicates;
  std::vector<std::unique_ptr<Walks>> kept(runtime.threads());
  Troubles total;
  for (std::size_t first = 0; first < tasks && total.fault == 0; first += wave) {
    std::vector<Troubles> parts(std::min(wave, tasks - first));
    std::atomic<std::size_t> first_faulty{parts.size()};
    runtime.run(parts.size(), true, [&](std::size_t slot, int thread) {
      runtime.check();
      std::unique_ptr<Walks>& walks = kept[thread];
      if (!walks) walks = std::make_unique<Walks>(walker, course, with_coarse, runtime);
      const std::size_t replicate = (first + slot) / each;
      const std::size_t begin = ((first + slot) % each) * kBlocksPerTask;
      const std::size_t end = std::min(blocks, begin + kBlocksPerTask);
      for (std::size_t block = begin; block < end && slot < first_faulty; ++block) {
        walks->restart(replicate, block);
        visit(*walks, replicate, block, slot);
        walks->finish(parts[slot]);
        if (parts[slot].fault != 0) first_faulty = slot;
      }
    });
    for (std::size_t slot = 0; slot < parts.size(); ++slot) {
      add(parts[slot], total);
      merge((first + slot) / each, slot);
    }
  }
  return total;
}

void clear(double* statistics, std::size_t count) {
  for (std::size_t i = 0; i < count; i += kStatistics) {
    std::fill_n(statistics + i, 3, 0.0);
    statistics[i + 3] = kUnbounded;
    statistics[i + 4] = -kUnbounded;
  }
}

}  // namespace
}  // namespace detail

Troubles trace_walks(const Walker& walker, const Course& course, double* values,
                     const Controls& controls) {
  using namespace detail;
  validate(walker, course);
  Runtime runtime(controls);
  const std::size_t rows = walker.observe.outputs.size();
  const std::size_t stride = course.reports() * rows;
  const auto visit = [&](Walks& walks, std::size_t replicate, std::size_t block,
                         std::size_t /*slot*/) {
    double* out = values + (((replicate * course.paths) + (block * kBlock)) * stride);
    for (; walks.advance(); out += rows) {
      for (std::size_t row = 0; row < rows; ++row) {
        const double* from = walks.output(row);
        for (std::size_t i = 0; i < walks.paths(); ++i) out[(i * stride) + row] = from[i];
      }
    }
  };
  return each_block(walker, course, false, kTasksPerWave, runtime, visit,
                    [](std::size_t /*replicate*/, std::size_t /*slot*/) {});
}

Sums tally_walks(const Walker& walker, const Course& course, const std::vector<double>& centres,
                 bool with_coarse, const Controls& controls) {
  using namespace detail;
  validate(walker, course);
  const std::size_t rows = walker.observe.outputs.size();
  require(centres.size() == course.reports() * rows, "each output needs a centre");
  require(!with_coarse || std::all_of(course.steps.begin(), course.steps.end(),
                                      [](std::uint64_t n) { return n % 2 == 0; }),
          "the numbers of steps must be even");
  Runtime runtime(controls);
  const WalkKernels& kernels = walk_kernels_for(runtime.simd());
  const std::size_t size = 2 * kStatistics * centres.size();
  const std::size_t room = std::min(kNumbersPerWave, controls.memory_bytes / 32);
  const std::size_t wave = std::clamp<std::size_t>(room / (size + 1), 2, kTasksPerWave);
  runtime.require(((wave + course.replicates) * size * sizeof(double)) + Walks::bytes(walker));
  std::vector<double> slots(wave * size);
  Sums total{std::vector<double>(course.replicates * size), {}};
  clear(slots.data(), slots.size());
  clear(total.values.data(), total.values.size());
  const auto visit = [&](Walks& walks, std::size_t /*replicate*/, std::size_t /*block*/,
                         std::size_t slot) {
    double* out = slots.data() + (slot * size);
    for (const double* centre = centres.data(); walks.advance();) {
      for (std::size_t row = 0; row < rows; ++row, out += 2 * kStatistics) {
        kernels.tally(walks.output(row), nullptr, *centre++, walks.paths(), out);
        if (!with_coarse) continue;
        kernels.tally(walks.output(row), walks.output(row, true), 0, walks.paths(),
                      out + kStatistics);
      }
    }
  };
  const auto merge = [&](std::size_t replicate, std::size_t slot) {
    double* from = slots.data() + (slot * size);
    double* to = total.values.data() + (replicate * size);
    for (std::size_t i = 0; i < size; i += kStatistics) {
      for (std::size_t k = 0; k < 3; ++k) to[i + k] += from[i + k];
      to[i + 3] = std::min(to[i + 3], from[i + 3]);
      to[i + 4] = std::max(to[i + 4], from[i + 4]);
    }
    clear(from, size);
  };
  total.troubles = each_block(walker, course, with_coarse, wave, runtime, visit, merge);
  return total;
}

}  // namespace koopcore
