#include "lib/models/striped_rows.hpp"

#include <bit>
#include <cassert>
#include <limits>
#include <numeric>

#include "lib/kernels/kernels.hpp"
#include "lib/models/tile_algebra.hpp"

namespace riskmin::detail {

void StripedRows::assign(const Tile& tile, const Layout& layout, const double* factors,
                         std::size_t stripes) {
  static_assert(kTileRows <= std::numeric_limits<std::uint8_t>::max());
  assert(tile.sparse && std::has_single_bit(stripes));
  layout_ = layout;
  factors_.assign(factors, factors + (tile.count * layout.outputs));
  // Frequent features often come first, so the stripes take turns. Each turn spans a few cache
  // lines, as threads that write to the same one slow each other down.
  const unsigned turn_bits = layout.outputs == 1 ? 5 : 3;
  const auto stripe_of = [=](std::int32_t column) {
    return (static_cast<std::size_t>(column) >> turn_bits) & (stripes - 1);
  };
  ends_.assign(stripes, 0);
  for (std::size_t i = 0; i < tile.count; ++i) {
    for (const std::int32_t column : std::span(tile.indices[i], tile.sizes[i]))
      ++ends_[stripe_of(column)];
  }
  std::exclusive_scan(ends_.begin(), ends_.end(), ends_.begin(), std::uint32_t{0});
  const std::size_t entries = tile.entries();
  columns_.resize(entries);
  values_.resize(entries);
  rows_.resize(entries);
  for (std::size_t i = 0; i < tile.count; ++i) {
    const std::span columns(tile.indices[i], tile.sizes[i]);
    const double* values = tile.values[i];
    for (std::size_t k = 0; k < columns.size(); ++k) {
      const std::uint32_t place = ends_[stripe_of(columns[k])]++;
      columns_[place] = columns[k];
      values_[place] = values[k];
      rows_[place] = static_cast<std::uint8_t>(i);
    }
  }
}

void StripedRows::add_stripe(std::size_t stripe, double* sum) const {
  const std::size_t outputs = layout_.outputs;
  if (stripe == 0) add_to_intercepts(layout_, factors_, sum);
  double* weights = sum + layout_.offset();
  const std::size_t end = ends_[stripe];
  std::size_t e = stripe == 0 ? 0 : ends_[stripe - 1];
  for (; outputs == 1 && e < end; ++e) weights[columns_[e]] += factors_[rows_[e]] * values_[e];
  for (std::size_t count = 0; e < end; e += count) {
    for (count = 1; e + count < end && rows_[e + count] == rows_[e];) ++count;
    kernels::wide_accumulate({&values_[e], &columns_[e], count, outputs},
                             &factors_[rows_[e] * outputs], weights);
  }
}

}  // namespace riskmin::detail
