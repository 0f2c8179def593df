#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "riskmin/arrow.hpp"
#include "streams/bytes/text_buffer.hpp"

namespace riskmin::detail {

/// Writes the cells of an Arrow column as CSV fields.
class ArrowCells {
 public:
  /// Keeps nothing of the schema itself.
  explicit ArrowCells(const ArrowSchema& schema);

  /// Comes before an array's cells are written. With `packing`, doubles may be packed numbers.
  void begin(const ArrowArray& array, bool packing);
  /// `row` counts from the array's own offset.
  void write(const ArrowArray& array, std::int64_t row, TextBuffer& out) const;

  // For the functions of single types. `at` includes the array's offset.
  using Write = void (*)(const ArrowCells&, const ArrowArray&, std::int64_t at, TextBuffer&);
  std::unique_ptr<ArrowCells> dictionary;
  /// The fields of a dictionary that is shorter than its array, and where each begins.
  TextBuffer entries;
  std::vector<std::size_t> entry_starts;
  bool packs = false;
  int scale = 0;          ///< Digits after the point, of a decimal or of a time's seconds.
  std::size_t bytes = 0;  ///< Of a decimal.

 private:
  Write write_;
  bool has_validity_;
};

/// Whether the array's validity bitmap, if it has one, marks this place as null.
bool is_null(const ArrowArray& array, std::int64_t at);
/// NaN is a missing cell.
void write_number(double value, TextBuffer& out, bool packing = false);

}  // namespace riskmin::detail
