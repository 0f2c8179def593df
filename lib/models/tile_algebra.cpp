#include "lib/models/tile_algebra.hpp"

#include <algorithm>
#include <array>
#include <functional>
#include <numeric>
#include <optional>
#include <utility>

#include "lib/kernels/kernels.hpp"
#include "lib/samples/prefetch.hpp"

namespace riskmin::detail {
namespace {

using kernels::EvenFetcher;
using kernels::Upcoming;

kernels::WideRow wide_row(const Tile& tile, const Layout& layout, std::size_t i) {
  return {tile.values[i], tile.indices[i], tile.sizes[i], layout.outputs};
}

/// Rows that all fill the same stretch of columns, from `first` on.
struct Block {
  kernels::DenseRows rows;
  std::size_t first = 0;
};

enum Sweep : std::size_t { kForMargins, kForSums };

kernels::FloatRows floats_of(const Tile& tile, Sweep sweep) {
  return {tile.floats.data(), tile.count, tile.width, tile.upcoming_values[sweep]};
}

/// Text arrives as sparse rows, also when it is a table with no zeros.
std::optional<Block> block_of(const Tile& tile, Sweep sweep) {
  const Upcoming upcoming = tile.upcoming_values[sweep];
  if (!tile.sparse) return Block{{tile.values.data(), tile.count, tile.width, upcoming}};
  const std::uint32_t size = tile.sizes[0];
  if (size == 0 || tile.ascending_below != Tile::kAllColumns) return std::nullopt;
  const std::int32_t first = tile.indices[0][0];
  for (std::size_t i = 0; i < tile.count; ++i) {
    const std::int32_t* at = tile.indices[i];
    if (tile.sizes[i] != size || at[0] != first ||
        std::cmp_not_equal(at[size - 1] - first + 1, size))
      return std::nullopt;
  }
  return Block{{tile.values.data(), tile.count, size, upcoming}, static_cast<std::size_t>(first)};
}

/// Fetches sparse rows ahead: some of the next tile at each row. If the source has named few of
/// them, the rows are shuffled finely, and the first sweep fetches this tile's later ones.
class RowFetcher {
 public:
  RowFetcher(const Tile& tile, Sweep sweep)
      : tile_(tile),
        within_tile_(sweep == kForMargins &&
                     (tile.upcoming_indices[sweep].empty() ||
                      2 * (tile.next[0].count + tile.next[1].count) < tile.count)),
        steps_((lines_in(tile.upcoming_indices[sweep]) + tile.count - 1) /
               std::max<std::size_t>(tile.count, 1)),
        values_(tile.upcoming_values[sweep], steps_ * tile.count),
        indices_(tile.upcoming_indices[sweep], steps_ * tile.count) {}

  void at_row(std::size_t row) {
    for (std::size_t k = 0; k < steps_; ++k) values_.step(), indices_.step();
    const std::size_t later = row + kRowsAhead;
    if (!within_tile_ || later >= tile_.count) return;
    for (std::size_t k = 0; k < tile_.sizes[later]; k += kLine / sizeof(double)) {
      fetch_ahead(tile_.values[later] + k);
      fetch_ahead(tile_.indices[later] + k);
    }
  }

 private:
  static constexpr std::size_t kLine = 64;
  static constexpr std::size_t kRowsAhead = 4;

  /// Counts those of as many values, which are twice as long.
  static std::size_t lines_in(Upcoming indices) { return 2 * indices.size() / kLine; }

  const Tile& tile_;
  bool within_tile_;
  std::size_t steps_;
  EvenFetcher values_;
  EvenFetcher indices_;
};

/// Asks for the entries of a long vector that a later row picks, a few at a time.
class EntryFetcher {
 public:
  EntryFetcher(const Tile& tile, const Layout& layout, const double* vector, std::size_t row)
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

/// Below this many entries in a row, a second loop for the remainder costs more in mispredicted
/// branches than unrolling the first saves.
constexpr std::size_t kShortRow = 24;

/// Calls `work` with a function from a row to its values, which need no loads if all are 1.
template <class Work>
void with_values(const Tile& tile, const Work& work) {
  struct Ones {
    double operator[](std::size_t /*entry*/) const { return 1; }
  };
  if (tile.ones) return work([](std::size_t) { return Ones(); });
  work([&](std::size_t i) { return tile.values[i]; });
}

// Gathers are no faster than scalar loads, so sparse rows need no dispatch.
template <bool kSquares>
void sparse_dots(const Tile& tile, const Layout& layout, const double* x, double* out,
                 double* squares) {
  using Pair = double __attribute__((vector_size(16)));
  with_values(tile, [&](const auto& values_of) {
    RowFetcher fetcher(tile, kForMargins);
    for (std::size_t i = 0; i < tile.count; ++i) {
      fetcher.at_row(i);
      const EntryFetcher entries(tile, layout, x, i);
      const auto a = values_of(i);
      const std::int32_t* at = tile.indices[i];
      const std::size_t size = tile.sizes[i];
      Pair sum{};
      Pair square{};
      std::size_t k = 0;
      for (; size >= kShortRow && k + 4 <= size; k += 4) {
        entries.four(k);
        const Pair low{a[k], a[k + 1]};
        const Pair high{a[k + 2], a[k + 3]};
        sum += (low * Pair{x[at[k]], x[at[k + 1]]}) + (high * Pair{x[at[k + 2]], x[at[k + 3]]});
        square += (low * low) + (high * high);
      }
      double dot = sum[0] + sum[1];
      double length = square[0] + square[1];
      entries.rest(k);
      for (; k < size; ++k) {
        dot += a[k] * x[at[k]];
        length += a[k] * a[k];
        asm("" : "+r"(k));  // Keeps the compiler from unrolling this loop too.
      }
      out[i] = dot;
      if constexpr (kSquares) squares[i] = length;
    }
  });
}

void add_sparse_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum) {
  with_values(tile, [&](const auto& values_of) {
    RowFetcher fetcher(tile, kForSums);
    for (std::size_t i = 0; i < tile.count; ++i) {
      fetcher.at_row(i);
      const EntryFetcher entries(tile, layout, sum, i);
      const auto a = values_of(i);
      const std::int32_t* at = tile.indices[i];
      const std::size_t size = tile.sizes[i];
      const double factor = factors[i];
      std::size_t k = 0;
      // A row has no column twice, so four loads need not wait for each other's stores.
      for (; size >= kShortRow && k + 4 <= size; k += 4) {
        entries.four(k);
        const std::array places{sum + at[k], sum + at[k + 1], sum + at[k + 2], sum + at[k + 3]};
        std::array<double, 4> sums{};
        for (std::size_t e = 0; e < 4; ++e) sums[e] = *places[e] + (factor * a[k + e]);
        for (std::size_t e = 0; e < 4; ++e) *places[e] = sums[e];
      }
      entries.rest(k);
      for (; k < size; ++k) sum[at[k]] += factor * a[k];
    }
  });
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
  if (tile.has_floats) {
    kernels::dots_of_floats(floats_of(tile, kForMargins), weights, margins, squares);
  } else if (const auto block = block_of(tile, kForMargins)) {
    weights += block->first * layout.outputs;
    if (layout.outputs == 1) {
      kernels::dots(block->rows, weights, margins, squares);
    } else {
      if (squares != nullptr)
        kernels::dots({tile.values.data(), tile.count, block->rows.width}, weights, margins,
                      squares);
      kernels::multiply(block->rows, weights, layout.outputs, margins);
    }
  } else if (layout.outputs > 1) {
    RowFetcher fetcher(tile, kForMargins);
    for (std::size_t i = 0; i < tile.count; ++i) {
      fetcher.at_row(i);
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
  if (layout.outputs == 1) {
    for (double& margin : std::span(margins, tile.count)) margin += x[0];
  } else {
    for (std::size_t i = 0; i < tile.count * layout.outputs; i += layout.outputs)
      std::transform(x, x + layout.outputs, margins + i, margins + i, std::plus());
  }
  for (std::size_t i = 0; squares != nullptr && i < tile.count; ++i) squares[i] += 1;
}

void add_rows(const Tile& tile, const Layout& layout, const double* factors, double* sum) {
  const auto block = block_of(tile, kForSums);
  if (!block) return add_scattered_rows(tile, layout, factors, sum);
  double* weights = sum + layout.offset() + (block->first * layout.outputs);
  if (tile.has_floats) {
    kernels::accumulate_floats(floats_of(tile, kForSums), factors, weights);
  } else if (layout.outputs == 1) {
    kernels::accumulate(block->rows, factors, weights);
  } else {
    kernels::accumulate_outputs(block->rows, factors, layout.outputs, weights);
  }
  add_to_intercepts(layout, {factors, tile.count * layout.outputs}, sum);
}

void add_scattered_rows(const Tile& tile, const Layout& layout, const double* factors,
                        double* sum) {
  double* weights = sum + layout.offset();
  if (layout.outputs == 1) add_sparse_rows(tile, layout, factors, weights);
  for (std::size_t i = 0; layout.outputs > 1 && i < tile.count; ++i)
    kernels::wide_accumulate(wide_row(tile, layout, i), factors + (i * layout.outputs), weights);
  add_to_intercepts(layout, {factors, tile.count * layout.outputs}, sum);
}

void add_to_intercepts(const Layout& layout, std::span<const double> factors, double* sum) {
  if (layout.offset() == 1) {
    sum[0] += std::reduce(factors.data(), factors.data() + factors.size());
    return;
  }
  for (std::size_t i = 0; layout.intercept && i < factors.size(); i += layout.outputs) {
    for (std::size_t k = 0; k < layout.outputs; ++k) sum[k] += factors[i + k];
  }
}

const Tile& squared_entries(const Tile& tile, Tile& spare) {
  // NOLINTNEXTLINE(bugprone-return-const-ref-from-parameter): tiles live in a scratch.
  if (tile.sparse && tile.ones) return tile;
  spare.count = tile.count;
  spare.sparse = tile.sparse;
  spare.width = tile.width;
  spare.ascending_below = tile.ascending_below;
  spare.value_storage.resize(tile.sparse ? tile.entries() : tile.count * tile.width);
  double* out = spare.value_storage.data();
  for (std::size_t i = 0; i < tile.count; ++i) {
    spare.indices[i] = tile.indices[i];
    spare.sizes[i] = tile.sizes[i];
    spare.values[i] = out;
    out = std::transform(tile.values[i], tile.values[i] + tile.size(i), out,
                         [](double a) { return a * a; });
  }
  return spare;
}

void add_outer(const Tile& tile, const Layout& layout, const double* factors, Tile& spare,
               double* sum) {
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
  kernels::gram({dense->values.data(), tile.count, layout.inputs}, factors, sum);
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
