#include "lib/models/tile_algebra.hpp"

#include <algorithm>
#include <array>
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

void add_sparse_outer(const Tile& tile, const Layout& layout, const double* factors, double* sum) {
  const std::size_t first = layout.intercept ? 1 : 0;
  for (std::size_t i = 0; i < tile.count; ++i) {
    const double* a = tile.values[i];
    const std::int32_t* at = tile.indices[i];
    if (layout.intercept) sum[0] += factors[i];
    for (std::size_t k = 0; k < tile.sizes[i]; ++k) {
      const double scaled = factors[i] * a[k];
      double* row = sum + ((first + tile.column(i, k)) * layout.inputs);
      if (layout.intercept) *row++ += scaled;
      for (std::size_t l = 0; l <= k; ++l) row[at[l]] += scaled * a[l];
    }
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

void add_outer(const Tile& tile, const Layout& layout, const double* factors, Form form,
               Tile& spare, double* sum) {
  if (form == Form::diagonal) {
    const std::size_t outputs = layout.outputs;
    for (std::size_t i = 0; i < tile.count; ++i) {
      for_each_entry(tile, layout, i, [&](std::size_t j, double a) {
        for (std::size_t k = 0; k < outputs; ++k) {
          sum[(j * outputs) + k] += factors[(i * outputs) + k] * a * a;
        }
      });
    }
    return;
  }
  // A scattered product costs about as much as 16 in the dense kernel, so rows are filled in when
  // they are more than a quarter full.
  if (tile.sparse &&
      4 * std::reduce(tile.sizes.data(), tile.sizes.data() + tile.count, std::size_t{0}) <
          tile.count * layout.inputs) {
    add_sparse_outer(tile, layout, factors, sum);
    return;
  }
  const Tile* dense = &tile;
  if (tile.sparse || layout.intercept) {
    double* rows = spare.own_dense(tile.count, layout.inputs);
    std::fill_n(rows, tile.count * layout.inputs, 0.0);
    for (std::size_t i = 0; i < tile.count; ++i, rows += layout.inputs) {
      for_each_entry(tile, layout, i, [rows](std::size_t j, double a) { rows[j] = a; });
    }
    dense = &spare;
  }
  std::array<double, 4 * kTileRows> scaled;
  kernels::gram({dense->values.data(), tile.count, layout.inputs}, factors, scaled.data(), sum);
}

void expand_rows(const Tile& tile, const Layout& layout, const double* factors, Tile& out) {
  out.value_storage.clear();
  out.index_storage.clear();
  for (std::size_t i = 0; i < tile.count; ++i) {
    const std::size_t before = out.value_storage.size();
    for_each_entry(tile, layout, i, [&](std::size_t j, double a) {
      for (std::size_t k = 0; k < layout.outputs; ++k) {
        out.value_storage.push_back(a * factors[(i * layout.outputs) + k]);
        out.index_storage.push_back(static_cast<std::int32_t>((j * layout.outputs) + k));
      }
    });
    out.sizes[i] = static_cast<std::uint32_t>(out.value_storage.size() - before);
  }
  out.own_sparse(tile.count);
}

}  // namespace riskmin::detail
