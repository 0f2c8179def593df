#pragma once

// Tidies sparse rows whose columns come in any order and may repeat. The values of a repeated
// column are added up in the order they came.

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

namespace riskmin::detail {

/// Makes the columns ascend, in place. Returns how many entries are left.
std::size_t sort_entries(std::span<std::int32_t> columns, double* values);

/// Finds repeats in time linear in a row's length. It serves one thread.
class RepeatFinder {
 public:
  [[nodiscard]] bool has_repeat(std::span<const std::int32_t> columns);
  /// Keeps each column where it came first, in place. Returns how many entries are left.
  std::size_t merge(std::span<std::int32_t> columns, double* values);

 private:
  struct Slot {
    std::uint64_t stamp = 0;  ///< The entry's number among all so far. Earlier rows' count as free.
    std::int32_t column = 0;
  };

  /// A quick test, which most rows without repeats pass.
  bool differ_in_low_bits(std::span<const std::int32_t> columns);
  void begin_row(std::size_t size);
  /// The place in the row where the column was first, which is `place` if it is new.
  std::size_t first_place(std::int32_t column, std::size_t place);

  static constexpr std::uint32_t kLowValues = 1U << 14U;

  /// The last row that had a column with these low bits.
  std::vector<std::uint16_t> last_row_ = std::vector<std::uint16_t>(kLowValues);
  std::uint16_t row_ = 0;
  std::vector<Slot> slots_;
  unsigned shift_ = 0;
  std::uint64_t row_stamp_ = 0;
  std::uint64_t next_stamp_ = 1;
};

}  // namespace riskmin::detail
