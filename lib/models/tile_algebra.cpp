#include "lib/models/tile_algebra.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <optional>
#include <utility>

#include "lib/kernels/kernels.hpp"

namespace riskmin::detail {
namespace {

kernels::WideRow wide_row(const Tile& tile, const Layout& layout, std::size_t i) {
  return {tile.values[i], tile.indices[i], tile.sizes[i], layout.outputs};
}

/// Rows that all fill the same stretch of columns, from `first` on.
struct Block {
  kernels::DenseRows rows;
  std::size_t first = 0;
};

/// Text arrives as sparse rows, also when it is a table with no zeros.
std::optional<Block> block_of(const Tile& tile) {
  if (!tile.sparse) return Block{{tile.values.data(), tile.count, tile.width}};
  const std::uint32_t size = tile.sizes[0];
  if (size == 0 || tile.ascending_below != Tile::kAllColumns) return std::nullopt;
  const std::int32_t first = tile.indices[0][0];
  for (std::size_t i = 0; i < tile.count; ++i) {
    const std::int32_t* at = tile.indices[i];
    if (tile.sizes[i] != size || at[0] != first ||
        std::cmp_not_equal(at[size - 1] - first + 1, size))
      return std::nullopt;
  }
  return Block{{tile.values.data(), tile.count, size}, static_cast<std::size_t>(first)};
}

/// Asks for the entries of a long vector that a later row picks, a few at a time.
class Fetcher {
 public:
  Fetcher(const Tile& tile, const Layout& layout, const double* vector, std::size_t row)
      : vector_(vector) {
    if (far_apart(layout) && row + 2 < tile.count)
      later_ = {tile.indices[row + 2], tile.sizes[row + 2]};
  }

  void four(std::size_t k) const {
    if (k + 4 > later_.size()) return;
    for (std::size_t e = 0; e < 4; ++e) __builtin_prefetch(vector_ + later_[k + e]);
  }
  void rest(std::size_t k) const {
    for (k = std::min(k, later_.size() / 4 * 4); k < later_.size(); ++k)
      __builtin_prefetch(vector_ + later_[k]);
  }

 private:
  const double* vector_;
  std::span<const std::int32_t> later_;
};

// Gathers are no faster than scalar loads, so sparse rows need no dispatch.
template <bool kSquares>
void sparse_dots(const Tile& tile, const Layout& layout, const double* x, double* out,
                 double* squares) {
  using Pair = double __attribute__((vector_size(16)));
  for (std::size_t i = 0; i < tile.count; ++i) {
    const Fetcher fetcher(tile, layout, x, i);
    const double* a = tile.values[i];
    const std::int32_t* at = tile.indices[i];
    const std::size_t size = tile.sizes[i];
    Pair sum{};
    Pair square{};
    std::size_t k = 0;
    for (; k + 4 <= size; k += 4) {
      fetcher.four(k);
      const Pair low{a[k], a[k + 1]};
      const Pair high{a[k + 2], a[k + 3]};
      sum += (low * Pair{x[at[k]], x[at[k + 1]]}) + (high * Pair{x[at[k + 2]], x[at[k + 3]]});
      square += (low * low) + (high * high);
    }
    double dot = sum[0] + sum[1];
    double length = square[0] + square[1];
    fetcher.rest(k);
    for (; k < size; ++k) {
      dot += a[k] * x[at[k]];
      length += a[k] * a[k];
    }
    out[i] = dot;
    if constexpr (kSquares) squares[i] = length;
  }
}

void add_sparse_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum) {
  for (std::size_t i = 0; i < tile.count; ++i) {
    const Fetcher fetcher(tile, layout, sum, i);
    const double* a = tile.values[i];
    const std::int32_t* at = tile.indices[i];
    const std::size_t size = tile.sizes[i];
    const double factor = factors[i];
    std::size_t k = 0;
    // A row has no column twice, so four loads need not wait for each other's stores.
    for (; k + 4 <= size; k += 4) {
      fetcher.four(k);
      const std::array places{sum + at[k], sum + at[k + 1], sum + at[k + 2], sum + at[k + 3]};
      std::array<double, 4> sums{};
      for (std::size_t e = 0; e < 4; ++e) sums[e] = *places[e] + (factor * a[k + e]);
      for (std::size_t e = 0; e < 4; ++e) *places[e] = sums[e];
    }
    fetcher.rest(k);
    for (; k < size; ++k) sum[at[k]] += factor * a[k];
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
  if (const auto block = block_of(tile)) {
    weights += block->first * layout.outputs;
    if (layout.outputs == 1 || squares != nullptr)
      kernels::dots(block->rows, weights, margins, squares);
    if (layout.outputs > 1) kernels::multiply(block->rows, weights, layout.outputs, margins);
  } else if (layout.outputs > 1) {
    for (std::size_t i = 0; i < tile.count; ++i) {
      kernels::wide_dots(wide_row(tile, layout, i), weights, margins + (i * layout.outputs));
      const double* a = tile.values[i];
      if (squares != nullptr) squares[i] = std::transform_reduce(a, a + tile.size(i), a, 0.0);
    }
  } else if (squares == nullptr) {
    sparse_dots<false>(tile, layout, weights, margins, squares);
  } else {
    sparse_dots<true>(tile, layout, weights, margins, squares);
  }
  if (!layout.intercept) return;
  for (std::size_t k = 0, outputs = layout.outputs; k < outputs; ++k) {
    const double intercept = x[k];
    for (std::size_t i = 0; i < tile.count; ++i) margins[(i * outputs) + k] += intercept;
  }
  for (std::size_t i = 0; squares != nullptr && i < tile.count; ++i) squares[i] += 1;
}

void add_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum) {
  double* weights = sum + layout.offset();
  const auto block = block_of(tile);
  if (block && layout.outputs == 1) {
    kernels::accumulate(block->rows, factors, weights + block->first);
  } else if (block) {
    kernels::accumulate_outputs(block->rows, factors, layout.outputs,
                                weights + (block->first * layout.outputs));
  } else if (layout.outputs > 1) {
    for (std::size_t i = 0; i < tile.count; ++i) {
      kernels::wide_accumulate(wide_row(tile, layout, i), factors + (i * layout.outputs), weights);
    }
  } else {
    add_sparse_rows(tile, layout, factors, weights);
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
      if (tile.sparse) {
        for_each_entry(tile, layout, i, [rows](std::size_t j, double a) { rows[j] = a; });
      } else {
        rows[0] = 1;
        std::copy_n(tile.values[i], tile.width, rows + 1);
      }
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
