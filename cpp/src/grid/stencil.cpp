#include "grid/stencil.hpp"

#include <limits>
#include <utility>

namespace koopcore {
namespace detail {
namespace {

// Calls visit(row, column, weight) for each entry that is not zero.
template <class Visit>
void for_entries(const std::vector<Entries>& parts, Runtime& runtime, Visit visit) {
  for (const Entries& part : parts) {
    runtime.check();
    for (std::size_t k = 0; k < part.count; ++k) {
      if (part.weights[k] != 0) {
        visit(static_cast<std::size_t>(part.rows[k]), static_cast<std::size_t>(part.columns[k]),
              part.weights[k]);
      }
    }
  }
}

}  // namespace

Stencil::Stencil(std::size_t rows, std::size_t own_columns, std::size_t columns,
                 const std::vector<Entries>& parts, Runtime& runtime) {
  const std::size_t chunk_count = padded(rows) / kChunk;
  const std::size_t gap = padded(own_columns) - own_columns;
  std::size_t count = 0;
  for (const Entries& part : parts) count += part.count;
  constexpr std::size_t kMost = std::numeric_limits<std::int32_t>::max() - (4 * kChunk);
  if (std::max({count, rows, columns}) > kMost) throw LimitError("the grid has too many points");
  runtime.require(2 * count * sizeof(std::uint32_t));

  std::vector<std::uint32_t> begin(chunk_count + 1);
  for_entries(parts, runtime, [&](std::size_t row, std::size_t place, double /*weight*/) {
    if (row >= rows || place >= columns) throw std::invalid_argument("an entry is off the grid");
    ++begin[(row / kChunk) + 1];
  });
  for (std::size_t chunk = 0; chunk < chunk_count; ++chunk) begin[chunk + 1] += begin[chunk];

  // Sorted by chunk: at first where each entry's diagonal starts (plus kChunk), then its number.
  std::vector<std::uint32_t> diagonal(begin.back());
  std::vector<std::uint32_t> next = begin;
  for_entries(parts, runtime, [&](std::size_t row, std::size_t place, double /*weight*/) {
    const std::size_t start = place + (place < own_columns ? 0 : gap) + kChunk - (row % kChunk);
    diagonal[next[row / kChunk]++] = static_cast<std::uint32_t>(start);
  });
  std::vector<std::uint32_t> number_after(columns + gap + kChunk + 1);
  first.push_back(0);
  for (std::size_t chunk = 0; chunk < chunk_count; ++chunk) {
    for (std::uint32_t k = begin[chunk]; k < begin[chunk + 1]; ++k) {
      std::uint32_t& known = number_after[diagonal[k]];
      if (known <= first.back()) {
        column.push_back(static_cast<std::int32_t>(diagonal[k]) - std::int32_t{kChunk});
        known = static_cast<std::uint32_t>(column.size());
      }
      diagonal[k] = known - 1;
    }
    first.push_back(static_cast<std::uint32_t>(column.size()));
  }

  runtime.require(bytes() + (count * sizeof(std::uint32_t)));
  weights = AlignedArray((column.size() + 1) * kChunk);
  weights.zero();
  next = std::move(begin);
  for_entries(parts, runtime, [&](std::size_t row, std::size_t /*place*/, double weight) {
    weights[(diagonal[next[row / kChunk]++] * kChunk) + (row % kChunk)] += weight;
  });
}

}  // namespace detail

GridOperator::GridOperator(std::size_t size, const std::vector<Entries>& outer,
                           std::size_t inner_size, const std::vector<Entries>& inner,
                           const Controls& controls)
    : size_(size), inner_size_(inner_size) {
  detail::Runtime runtime(controls);
  outer_ = std::make_shared<detail::Stencil>(size, size, size + inner_size, outer, runtime);
  inner_ = std::make_shared<detail::Stencil>(inner_size, size, size, inner, runtime);
}

std::size_t GridOperator::weights() const {
  return (outer_->column.size() + inner_->column.size()) * detail::kChunk;
}

}  // namespace koopcore
