// A sparse matrix laid out for vectors. On a grid, neighbouring rows read neighbouring columns, so
// a chunk of rows needs only a few unaligned loads and no gathers.
#pragma once

#include <cstdint>
#include <vector>

#include "koopcore/grid.hpp"
#include "runtime/runtime.hpp"
#include "runtime/simd.hpp"

namespace koopcore::detail {

constexpr std::size_t kChunk = 8;

constexpr std::size_t padded(std::size_t size) { return (size + kChunk - 1) / kChunk * kChunk; }

class Stencil {
 public:
  // Columns from `own_columns` on are moved up to the next whole chunk.
  Stencil(std::size_t rows, std::size_t own_columns, std::size_t columns,
          const std::vector<Entries>& parts, Runtime& runtime);

  [[nodiscard]] std::uint32_t chunks() const {
    return static_cast<std::uint32_t>(first.size() - 1);
  }
  [[nodiscard]] std::size_t bytes() const {
    return column.size() * ((kChunk * sizeof(double)) + sizeof(std::int32_t));
  }

  // Chunk c has the diagonals first[c] to first[c + 1]. Diagonal d multiplies the kChunk values
  // from column[d] by the kChunk weights from d * kChunk.
  std::vector<std::uint32_t> first;
  std::vector<std::int32_t> column;
  AlignedArray weights{kChunk};
};

// Zeroed values, with a margin for the diagonals that hang over either end.
class GridVector {
 public:
  explicit GridVector(std::size_t size) : memory_(padded(size) + (2 * kChunk)) { memory_.zero(); }
  [[nodiscard]] double* data() const { return memory_.data() + kChunk; }

 private:
  AlignedArray memory_;
};

}  // namespace koopcore::detail
