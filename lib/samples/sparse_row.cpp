#include "lib/samples/sparse_row.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <limits>
#include <numeric>
#include <utility>

#include "lib/samples/golden_ratio.hpp"

namespace riskmin::detail {
namespace {

/// Up to this length, comparing all pairs without a branch is faster than sorting by digits.
constexpr std::size_t kLongestRanked = 112;
/// A table this empty seldom needs a second probe, whose branch would be mispredicted.
constexpr std::size_t kSlotsPerEntry = 8;
constexpr std::size_t kFewestRepeatSlots = 1024;

/// An entry goes to the place that counts the smaller columns, so repeats meet there.
std::size_t sort_by_rank(std::span<std::int32_t> columns, double* values) {
  using Four = std::int32_t __attribute__((vector_size(16)));
  constexpr std::int32_t kFree = std::numeric_limits<std::int32_t>::max();
  const std::size_t size = columns.size();
  std::array<std::int32_t, kLongestRanked + 4> padded;
  std::array<std::int32_t, kLongestRanked> ranked;
  std::array<double, kLongestRanked> sums;
  std::fill_n(std::ranges::copy(columns, padded.begin()).out, 4, kFree);
  std::fill_n(ranked.begin(), size, kFree);
  for (std::size_t k = 0; k < size; ++k) {
    Four smaller{};
    for (std::size_t j = 0; j < size; j += 4) {
      Four others;
      std::memcpy(&others, &padded[j], sizeof others);
      smaller -= others < columns[k];
    }
    const std::int32_t count = smaller[0] + smaller[1] + smaller[2] + smaller[3];
    const auto rank = static_cast<std::size_t>(count);
    sums[rank] = ranked[rank] == kFree ? values[k] : sums[rank] + values[k];
    ranked[rank] = columns[k];
  }
  std::size_t left = 0;
  for (std::size_t rank = 0; rank < size; ++rank) {
    if (ranked[rank] == kFree) continue;
    columns[left] = ranked[rank];
    values[left++] = sums[rank];
  }
  return left;
}

/// A radix sort, which keeps repeats in their order.
std::size_t sort_by_digits(std::span<std::int32_t> columns, double* values) {
  constexpr unsigned kDigitBits = 8;
  constexpr std::uint32_t kDigits = 1U << kDigitBits;
  struct Entry {
    std::uint32_t column;
    std::uint32_t place;
  };
  thread_local std::vector<Entry> storage;
  thread_local std::vector<double> unsorted;
  const auto size = static_cast<std::uint32_t>(columns.size());
  storage.resize(2 * columns.size());
  unsorted.assign(values, values + size);
  std::span from = std::span(storage).first(size);
  std::span to = std::span(storage).last(size);
  std::uint64_t used_bits = 0;
  for (std::uint32_t k = 0; k < size; ++k) {
    from[k] = {static_cast<std::uint32_t>(columns[k]), k};
    used_bits |= from[k].column;
  }
  for (unsigned shift = 0; (used_bits >> shift) != 0; shift += kDigitBits) {
    std::array<std::uint32_t, kDigits> starts{};
    for (const Entry& entry : from) ++starts[(entry.column >> shift) % kDigits];
    std::exclusive_scan(starts.begin(), starts.end(), starts.begin(), 0U);
    for (const Entry entry : from) to[starts[(entry.column >> shift) % kDigits]++] = entry;
    std::swap(from, to);
  }
  std::size_t left = 0;
  for (const Entry& entry : from) {
    if (left > 0 && std::cmp_equal(columns[left - 1], entry.column)) {
      values[left - 1] += unsorted[entry.place];
    } else {
      columns[left] = static_cast<std::int32_t>(entry.column);
      values[left++] = unsorted[entry.place];
    }
  }
  return left;
}

}  // namespace

std::size_t sort_entries(std::span<std::int32_t> columns, double* values) {
  return columns.size() <= kLongestRanked ? sort_by_rank(columns, values)
                                          : sort_by_digits(columns, values);
}

void RepeatFinder::begin_row(std::size_t size) {
  row_stamp_ = std::exchange(next_stamp_, next_stamp_ + size);
  if (kSlotsPerEntry * size <= slots_.size()) return;
  slots_.assign(std::bit_ceil(std::max(kFewestRepeatSlots, kSlotsPerEntry * size)), {});
  shift_ = static_cast<unsigned>(std::countl_zero(slots_.size() - 1));
}

inline std::size_t RepeatFinder::first_place(std::int32_t column, std::size_t place) {
  std::size_t at = (static_cast<std::uint64_t>(column) * kGoldenRatio) >> shift_;
  for (; slots_[at].stamp >= row_stamp_; at = (at + 1) & (slots_.size() - 1)) {
    if (slots_[at].column == column) return slots_[at].stamp - row_stamp_;
  }
  slots_[at] = {row_stamp_ + place, column};
  return place;
}

bool RepeatFinder::differ_in_low_bits(std::span<const std::int32_t> columns) {
  const std::uint16_t row = ++row_;
  std::uint16_t* last_row = last_row_.data();
  return std::ranges::none_of(columns, [=](std::int32_t column) {
    return std::exchange(last_row[static_cast<std::uint32_t>(column) % kLowValues], row) == row;
  });
}

bool RepeatFinder::has_repeat(std::span<const std::int32_t> columns) {
  if (differ_in_low_bits(columns)) return false;
  begin_row(columns.size());
  for (std::size_t k = 0; k < columns.size(); ++k) {
    if (first_place(columns[k], k) != k) return true;
  }
  return false;
}

std::size_t RepeatFinder::merge(std::span<std::int32_t> columns, double* values) {
  begin_row(columns.size());
  std::size_t left = 0;
  for (std::size_t k = 0; k < columns.size(); ++k) {
    if (const std::size_t first = first_place(columns[k], left); first < left) {
      values[first] += values[k];
    } else {
      columns[left] = columns[k];
      values[left++] = values[k];
    }
  }
  return left;
}

}  // namespace riskmin::detail
