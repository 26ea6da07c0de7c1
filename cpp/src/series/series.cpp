#include "koopcore/series.hpp"

#include <algorithm>
#include <cmath>

#include "series/refinement.hpp"

namespace koopcore {
namespace detail {
namespace {

// Rows and columns that no path joins to any outside it.
struct Block {
  std::vector<std::size_t> rows;
  std::vector<std::size_t> columns;
};

// Empty if the query does not split.
std::vector<Block> symmetry_blocks(const Moves& moves, const Query& query, WorkMeter& work) {
  if (query.targets.empty() || query.sources.size() * query.targets.size() == 1) return {};
  const Symmetry symmetry(moves, query);
  // Counted even if the table had it already, so that a call does not depend on earlier ones.
  work.add(moves.lattice().work());
  std::vector<Block> blocks;
  const auto block_of = [&](Index residue) -> Block& {
    if (residue >= blocks.size()) blocks.resize(residue + 1);
    return blocks[residue];
  };
  for (std::size_t row = 0; row < symmetry.rows.size(); ++row) {
    if (symmetry.rows[row] == kNone) return {};
    block_of(symmetry.rows[row]).rows.push_back(row);
  }
  for (std::size_t column = 0; column < symmetry.columns.size(); ++column) {
    if (symmetry.columns[column] == kNone) return {};
    block_of(symmetry.columns[column]).columns.push_back(column);
  }
  if (blocks.size() == 1) blocks.clear();
  return blocks;
}

void add(const Statistics& part, Statistics& total) {
  total.budget = std::max(total.budget, part.budget);
  total.discovered += part.discovered;
  total.states += part.states;
  total.edges += part.edges;
  total.discovery_seconds += part.discovery_seconds;
  total.sweep_seconds += part.sweep_seconds;
}

Estimate refine_blocks(const Moves& moves, const Query& query, const std::vector<Block>& blocks,
                       SeriesJob& job) {
  const std::size_t rows = query.sources.size();
  const std::size_t columns = query.targets.size();
  const std::size_t size = job.times.size() * rows * columns;
  job.runtime.require(2 * size * sizeof(double));
  Estimate whole{std::vector<double>(size), std::vector<double>(size), Outcome::converged, {}};
  for (const Block& block : blocks) {
    Query part;
    for (const std::size_t row : block.rows) part.sources.push_back(query.sources[row]);
    for (const std::size_t column : block.columns) part.targets.push_back(query.targets[column]);
    if (part.sources.empty() || part.targets.empty()) continue;
    job.stepping = {0, 0};
    const Estimate found = refine(moves, part, job, 0.5 * kFirstStates);
    whole.outcome = std::max(whole.outcome, found.outcome);
    whole.closed = whole.closed || found.closed;
    add(found.statistics, whole.statistics);
    std::size_t next = 0;
    for (std::size_t time = 0; time < job.times.size(); ++time) {
      for (const std::size_t row : block.rows) {
        for (const std::size_t column : block.columns) {
          const std::size_t place = (((time * rows) + row) * columns) + column;
          whole.values[place] = found.values[next];
          whole.errors[place] = found.errors[next++];
        }
      }
    }
  }
  return whole;
}

}  // namespace
}  // namespace detail

Estimate solve_series(const Table& table, const Query& query, const std::vector<double>& times,
                      const Accuracy& accuracy, const Controls& controls) {
  detail::validate(query, table.variables());
  const auto valid = [](double time) { return std::isfinite(time) && time >= 0; };
  if (!std::all_of(times.begin(), times.end(), valid) ||
      !std::is_sorted(times.begin(), times.end())) {
    throw std::invalid_argument("times must be finite, non-negative and ascending");
  }
  detail::Runtime runtime(controls, accuracy.max_work);
  detail::SeriesJob job{times, accuracy, runtime};
  const std::vector<detail::Block> blocks =
      detail::symmetry_blocks(table.moves(), query, runtime.work());
  Estimate estimate = blocks.empty()
                          ? detail::refine(table.moves(), query, job, detail::kFirstStates)
                          : detail::refine_blocks(table.moves(), query, blocks, job);
  estimate.statistics.steps = job.stepping.steps;
  estimate.statistics.sweep_bytes = job.bytes_swept;
  estimate.statistics.peak_bytes = runtime.peak_bytes();
  estimate.statistics.work = runtime.work().spent();
  return estimate;
}

}  // namespace koopcore
