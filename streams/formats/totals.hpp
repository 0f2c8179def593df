#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "lib/samples/schema.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

/// Adds up a table's label, weight and first numbers, to know a row of totals when it comes. Rows
/// are added one by one, so that the sums do not depend on how bytes arrive.
class ColumnTotals {
 public:
  explicit ColumnTotals(const Schema& schema);

  /// The stretch's rows from `first` up to `end`.
  void add(const Parsed& parsed, std::size_t first, std::size_t end);
  /// Whether these cells, in the order of the columns, are the totals of the rows so far. A record
  /// that is not `usable` as a row needs only to be called so. With `needs_name`, sums alone do not
  /// do.
  [[nodiscard]] bool are_in(std::span<const std::string> cells, bool usable, bool needs_name) const;

  struct Sum {
    double total = 0;
    double largest = 0;  ///< In magnitude.
    bool whole = true;
    std::uint64_t filled = 0;  ///< Missing cells, whose stand-in is part of `total`.

    void add(double value);
  };

 private:
  friend void transfer(Archive& archive, ColumnTotals& totals);

  char decimal_;
  std::vector<Column> columns_;
  std::vector<std::int32_t> sum_of_column_;  ///< -1 for none.
  std::vector<Sum> sums_;                    ///< Of the first features, the label and the weight.
  std::size_t summed_ = 0;  ///< How many of the first features are a column's numbers.
  std::size_t reach_;       ///< Those come within this many entries of a row's start.
  std::uint64_t rows_ = 0;
};

}  // namespace riskmin::detail
