#include "lib/models/tile_algebra.hpp"

#include <numeric>

#include "lib/kernels/kernels.hpp"

namespace riskmin::detail {
namespace {

kernels::WideRow wide_row(const Tile& tile, const Layout& layout, std::size_t i) {
  return {tile.values[i], tile.sparse ? tile.indices[i] : nullptr, tile.size(i), layout.outputs};
}

// Gathers are no faster than scalar loads, so sparse rows need no dispatch.
template <bool kSquares>
void sparse_dots(const Tile& tile, const double* x, double* out, double* squares) {
  for (std::size_t i = 0; i < tile.count; ++i) {
    const double* a = tile.values[i];
    const std::int32_t* at = tile.indices[i];
    const std::size_t size = tile.sizes[i];
    double even = 0;
    double odd = 0;
    double square = 0;
    std::size_t k = 0;
    for (; k + 2 <= size; k += 2) {
      even += a[k] * x[at[k]];
      odd += a[k + 1] * x[at[k + 1]];
      if constexpr (kSquares) square += (a[k] * a[k]) + (a[k + 1] * a[k + 1]);
    }
    if (k < size) {
      even += a[k] * x[at[k]];
      if constexpr (kSquares) square += a[k] * a[k];
    }
    out[i] = even + odd;
    if constexpr (kSquares) squares[i] = square;
  }
}

}  // namespace

void margins_of(const Tile& tile, const Layout& layout, const double* x, double* margins,
                double* squares) {
  const double* weights = x + layout.offset();
  if (layout.outputs > 1) {
    for (std::size_t i = 0; i < tile.count; ++i) {
      kernels::wide_dots(wide_row(tile, layout, i), weights, margins + (i * layout.outputs));
      const double* a = tile.values[i];
      if (squares != nullptr) squares[i] = std::transform_reduce(a, a + tile.size(i), a, 0.0);
    }
  } else if (!tile.sparse) {
    kernels::dots({tile.values.data(), tile.count, tile.width}, weights, margins, squares);
  } else if (squares == nullptr) {
    sparse_dots<false>(tile, weights, margins, squares);
  } else {
    sparse_dots<true>(tile, weights, margins, squares);
  }
  if (!layout.intercept) return;
  for (std::size_t k = 0; k < layout.outputs; ++k) {
    const double intercept = x[k];
    for (std::size_t i = 0; i < tile.count; ++i) margins[(i * layout.outputs) + k] += intercept;
  }
  for (std::size_t i = 0; squares != nullptr && i < tile.count; ++i) squares[i] += 1;
}

void add_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum) {
  double* weights = sum + layout.offset();
  if (layout.outputs > 1) {
    for (std::size_t i = 0; i < tile.count; ++i) {
      kernels::wide_accumulate(wide_row(tile, layout, i), factors + (i * layout.outputs), weights);
    }
  } else if (!tile.sparse) {
    kernels::accumulate({tile.values.data(), tile.count, tile.width}, factors, weights);
  } else {
    for (std::size_t i = 0; i < tile.count; ++i) {
      const double* a = tile.values[i];
      const std::int32_t* at = tile.indices[i];
      const double factor = factors[i];
      for (std::size_t k = 0; k < tile.sizes[i]; ++k) weights[at[k]] += factor * a[k];
    }
  }
  if (layout.offset() == 1) {
    sum[0] += std::reduce(factors, factors + tile.count);
    return;
  }
  for (std::size_t i = 0; i < tile.count; ++i) {
    for (std::size_t k = 0; k < layout.offset(); ++k) sum[k] += factors[(i * layout.outputs) + k];
  }
}

}  // namespace riskmin::detail
