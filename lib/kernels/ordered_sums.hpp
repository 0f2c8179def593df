#pragma once

// The sums behind a prediction. Each adds a row's products one at a time, in the row's order and
// with no fused multiply-add. So a row has the same margins on every processor, whether it comes
// dense or sparse, alone or in a matrix.

#include <cstddef>
#include <cstdint>

namespace riskmin::detail::kernels {

/// The weight of column j for output k is values[k * stride + j].
struct OutputWeights {
  const double* values;
  std::size_t outputs;
  std::size_t stride;
};

/// A panel holds this many rows, column after column, so that each vector lane sums one row.
inline constexpr std::size_t kPanelRows = 16;

/// sums[k * kPanelRows + i] += panel[j * kPanelRows + i] * weight(k, j), for each j below `width`.
void add_panel(const double* panel, std::size_t width, OutputWeights weights, double* sums);

/// sums[k] += values[e] * weight(k, columns[e]), for each e below `size`.
void add_entries(const double* values, const std::size_t* columns, std::size_t size,
                 OutputWeights weights, double* sums);

}  // namespace riskmin::detail::kernels
