#include "lib/samples/column_numbers.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "lib/samples/huge_pages.hpp"

namespace riskmin::detail {
namespace {

/// Frequent columns tend to come early, and so keep their first slot however full the table gets.
std::size_t slots_needed(std::size_t columns) { return columns + (columns / 2); }

/// An array by column is faster, and may take this many times the hash table's memory...
constexpr std::size_t kArrayBytesPerSlotByte = 8;
/// ...but no more than this beyond it.
constexpr std::size_t kMostExtraArrayBytes = std::size_t{15} << 20U;

}  // namespace

ColumnNumbers::ColumnNumbers(std::vector<std::int32_t> columns) : columns_(std::move(columns)) {
  if (!columns_.empty()) rebuild();
}

void ColumnNumbers::add(std::int32_t column) {
  if (find(column) != kAbsent) return;
  columns_.push_back(column);
  if (static_cast<std::size_t>(column) < by_column_.capacity() ||
      slots_needed(columns_.size()) <= slots_.size()) {
    store(columns_.size() - 1);
  } else {
    rebuild();
  }
}

void ColumnNumbers::add(std::span<const std::int32_t> columns, std::size_t least) {
  constexpr std::size_t kAhead = 24;
  for (std::size_t k = 0; k < columns.size(); ++k) {
    announce(columns[std::min(k + kAhead, columns.size() - 1)]);
    if (std::cmp_greater_equal(columns[k], least)) add(columns[k]);
  }
}

void ColumnNumbers::renumber(Tile& tile, std::int32_t kept) const {
  if (by_column_.empty()) {
    tile.renumber(
        [=, this](std::int32_t at) { return at < kept ? at : kept + slots_[slot_of(at)].number; },
        [this](std::int32_t at) { __builtin_prefetch(&slots_[first_slot_of(at)]); });
    return;
  }
  // The array reaches beyond `kept`, as it has a column from there on.
  const std::int32_t* numbers = by_column_.data();
  tile.renumber([=](std::int32_t at) { return at < kept ? at : kept + numbers[at]; },
                [=](std::int32_t at) { __builtin_prefetch(numbers + at); });
}

void ColumnNumbers::store(std::size_t number) {
  const std::int32_t column = columns_[number];
  if (by_column_.empty()) {
    slots_[slot_of(column)] = {column, static_cast<std::int32_t>(number)};
  } else {
    const auto at = static_cast<std::size_t>(column);
    if (at >= by_column_.size()) by_column_.resize(at + 1, kAbsent);
    by_column_[at] = static_cast<std::int32_t>(number);
  }
}

void ColumnNumbers::rebuild() {
  const std::size_t slots = std::bit_ceil(slots_needed(columns_.size()) + 1);
  const std::size_t width = static_cast<std::size_t>(std::ranges::max(columns_)) + 1;
  const std::size_t slot_bytes = slots * sizeof(Slot);
  // The old table goes first, so that two never exist.
  slots_ = std::vector<Slot>();
  by_column_ = std::vector<std::int32_t>();
  if (width * sizeof(std::int32_t) <=
      std::min(kArrayBytesPerSlotByte * slot_bytes, slot_bytes + kMostExtraArrayBytes)) {
    by_column_.reserve(width + (width / 2));  // Room to grow costs nothing until it is touched.
    advise_huge_pages(by_column_.data(), width * sizeof(std::int32_t));
    by_column_.assign(width, kAbsent);
  } else {
    slots_ = table_on_huge_pages(slots, Slot());
    shift_ = static_cast<unsigned>(std::countl_zero(slots - 1));
  }
  for (std::size_t number = 0; number < columns_.size(); ++number) store(number);
}

}  // namespace riskmin::detail
