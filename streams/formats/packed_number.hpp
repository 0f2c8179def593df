#pragma once

// A double's own bits as a CSV field. Tables of other programs reach the reader as text, where
// printing and parsing 17 digits would take longer than all the rest. A packed number stands for
// its shortest decimal text.

#include <fmt/format.h>

#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "streams/formats/key_hash.hpp"

namespace riskmin::detail::packed {

/// A control character, and then 16 letters from @ to O with four bits each.
inline constexpr char kMark = '\x01';
inline constexpr std::size_t kSize = 1 + (2 * swar::kBytes);
inline constexpr std::uint64_t kLowHalves = 0x0F * swar::kOnes;
inline constexpr std::uint64_t kLetters = '@' * swar::kOnes;

inline void write(double value, char* out) {
  const auto bits = std::bit_cast<std::uint64_t>(value);
  const std::uint64_t low = (bits & kLowHalves) | kLetters;
  const std::uint64_t high = ((bits >> 4U) & kLowHalves) | kLetters;
  out[0] = kMark;
  std::memcpy(out + 1, &low, swar::kBytes);
  std::memcpy(out + 1 + swar::kBytes, &high, swar::kBytes);
}

/// Whether the text begins with a finite one.
inline bool read(std::string_view text, double& value) {
  if (text.size() < kSize || text[0] != kMark) return false;
  const std::uint64_t low = swar::load(&text[1]) ^ kLetters;
  const std::uint64_t high = swar::load(&text[1 + swar::kBytes]) ^ kLetters;
  value = std::bit_cast<double>(low | (high << 4U));
  return ((low | high) & ~kLowHalves) == 0 && std::isfinite(value);
}

/// The cell itself, or the digits of a packed one in `storage`.
inline std::string_view spelled_out(std::string_view cell, std::string& storage) {
  double value = 0;
  if (cell.size() != kSize || !read(cell, value)) return cell;
  storage = fmt::to_string(value);
  return storage;
}

}  // namespace riskmin::detail::packed
