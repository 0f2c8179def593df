#pragma once

// Not public API: an Eigen matrix described without Eigen's types.

#include <cstddef>
#include <cstdint>
#include <span>

#include "riskmin/rows.hpp"

namespace riskmin::detail {

struct ColumnView {
  const double* values;
  std::ptrdiff_t stride;
};

struct MatrixView {
  std::size_t rows = 0;
  std::size_t columns = 0;
  const double* values = nullptr;  ///< One of these two is null.
  const float* floats = nullptr;
  // Dense.
  std::ptrdiff_t row_stride = 0;
  std::ptrdiff_t column_stride = 0;
  // Sparse.
  const std::int32_t* starts = nullptr;
  const std::int32_t* sizes = nullptr;  ///< Null when compressed.
  const std::int32_t* indices = nullptr;
  // Sparse with 64-bit indices, which only `answer_matrix` takes.
  const std::int64_t* long_starts = nullptr;
  const std::int64_t* long_indices = nullptr;
  /// Dense, with each column where it happens to lie. Only `matrix_rows` takes it.
  const ColumnView* separate_columns = nullptr;

  void set_values(const double* data) { values = data; }
  void set_values(const float* data) { floats = data; }
};

Rows matrix_rows(const MatrixView& matrix, std::span<const double> labels,
                 const RowColumns& others);

}  // namespace riskmin::detail
