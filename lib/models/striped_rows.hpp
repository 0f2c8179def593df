#pragma once

#include <cstdint>
#include <vector>

#include "lib/models/layout.hpp"
#include "lib/samples/tile.hpp"

namespace riskmin::detail {

/// What a sparse tile adds to a long sum, sorted into stripes of columns. Threads that each take a
/// stripe of all tiles in order then share one sum, and it gets the bits of `add_scattered_rows`.
class StripedRows {
 public:
  /// `factors` has `outputs` numbers a row. The count of stripes is a power of two.
  void assign(const Tile& tile, const Layout& layout, const double* factors, std::size_t stripes);
  /// Stripe 0 also has the intercepts.
  void add_stripe(std::size_t stripe, double* sum) const;

 private:
  Layout layout_;
  std::vector<double> factors_;
  std::vector<std::uint32_t> ends_;  ///< Of each stripe's entries.
  std::vector<std::int32_t> columns_;
  std::vector<double> values_;
  std::vector<std::uint8_t> rows_;
};

}  // namespace riskmin::detail
