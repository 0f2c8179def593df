#pragma once

// Products of a tile's rows, dense or sparse, with vectors in a `Layout`. A row counts as
// (1, features) when the layout has an intercept.

#include <span>

#include "lib/models/layout.hpp"
#include "lib/samples/tile.hpp"

namespace riskmin::detail {

/// Whether the entries of x that sparse rows pick are mostly beyond the near caches.
inline bool far_apart(const Layout& layout) { return layout.inputs > std::size_t{1} << 17U; }

/// `outputs` margins a row and, unless null, each row's squared length.
void margins_of(const Tile& tile, const Layout& layout, const double* x, double* margins,
                double* squares);

/// Adds each row times its `outputs` factors to `sum`.
void add_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum);
/// The same for sparse rows, which reach each entry of the sum in their order.
void add_scattered_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum);
/// The part of those two that concerns the intercepts.
void add_to_intercepts(const Layout& layout, std::span<const double> factors, double* sum);

/// The rows with each entry squared, which may be made in `spare`. They give diagonals.
const Tile& squared_entries(const Tile& tile, Tile& spare);

/// Adds each row's outer product with itself, times the row's one factor, to a matrix with a row
/// for each input.
void add_outer(const Tile& tile, const Layout& layout, const double* factors, Tile& spare,
               double* sum);

/// Makes `out` hold, for each row, the vector in the layout of x that `add_rows` would add.
void expand_rows(const Tile& tile, const Layout& layout, const double* factors, Tile& out);

/// Calls `visit(input, value)` for the stored entries of a row.
template <class Visit>
void for_each_entry(const Tile& tile, const Layout& layout, std::size_t i, const Visit& visit) {
  const std::size_t first = layout.intercept ? 1 : 0;
  if (layout.intercept) visit(std::size_t{0}, 1.0);
  for (std::size_t k = 0; k < tile.size(i); ++k) {
    visit(first + tile.column(i, k), tile.values[i][k]);
  }
}

}  // namespace riskmin::detail
