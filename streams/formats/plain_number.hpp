#pragma once

// The short decimals that most text consists of, with no branch on their sign or length. Whatever
// this declines goes to fast_float, which gives the same bits and takes twice as long.

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>

#include "lib/samples/finite_number.hpp"

namespace riskmin::detail {

/// The functions here may look this far past where they begin.
inline constexpr std::ptrdiff_t kLookAhead = 32;

/// Above 9 for any other character.
inline unsigned digit_of(char c) { return static_cast<unsigned char>(c) - unsigned{'0'}; }

struct Digits {
  std::uint64_t value;
  unsigned count;
};

/// Up to eight digits at once, as the bytes of one word.
inline Digits leading_digits(const char* p) {
  constexpr std::uint64_t kBytes = 0x0101010101010101;
  std::uint64_t word = 0;
  std::memcpy(&word, p, sizeof word);
  word ^= '0' * kBytes;
  const std::uint64_t others = (word | (word + (0x76 * kBytes))) & (0x80 * kBytes);
  const auto count = static_cast<unsigned>(std::countr_zero(others)) / 8;
  // Two shifts, as one of 64 bits is undefined. Then neighbours join to 2, 4 and 8 digits.
  word = word << (32 - (4 * count)) << (32 - (4 * count));
  word = ((word * (1 + (10 << 8))) >> 8U) & 0x00FF00FF00FF00FF;
  word = ((word * (1 + (100 << 16))) >> 16U) & 0x0000FFFF0000FFFF;
  return {(word * (1 + (std::uint64_t{10000} << 32U))) >> 32U, count};
}

/// Reads the likes of -12.345 and returns where they end, or null. The caller checks what follows.
/// Fifteen digits and a power of ten are both exact, so their quotient is correctly rounded.
[[gnu::always_inline]] inline const char* plain_number(const char* p, double& value) {
  static constexpr auto kTens = [] {
    std::array<std::uint64_t, 16> tens{1};
    for (std::size_t k = 1; k < tens.size(); ++k) tens[k] = 10 * tens[k - 1];
    return tens;
  }();
  static constexpr auto kDivisors = [] {
    std::array<std::array<double, 2>, 16> both{};
    for (std::size_t k = 0; k < both.size(); ++k)
      both[k] = {static_cast<double>(kTens[k]), -static_cast<double>(kTens[k])};
    return both;
  }();
  const auto negative = static_cast<std::size_t>(*p == '-');
  p += negative;
  if (digit_of(*p) > 9) return nullptr;
  Digits all = digit_of(p[1]) > 9 ? Digits{digit_of(*p), 1} : leading_digits(p);
  p += all.count;
  unsigned places = 0;
  if (*p == '.') {
    const Digits first = leading_digits(p + 1);
    all.value = (all.value * kTens[first.count]) + first.value;
    places = first.count;
    // Printed floats have seven to nine places at random, so those all take this branch.
    if (places >= 7) {
      const Digits more = leading_digits(p + 1 + places);
      all.value = (all.value * kTens[more.count]) + more.value;
      places += more.count;
    }
    if (all.count + places > 15) return nullptr;
    p += 1 + places;
  }
  value = static_cast<double>(static_cast<std::int64_t>(all.value)) / kDivisors[places][negative];
  return p;
}

/// A finite number in any notation, up to `delimiter` or a line end, which may be at `last`.
[[gnu::always_inline]] inline const char* usual_number(const char* p, const char* last,
                                                       char delimiter, double& value) {
  const auto ends = [=](const char* at) { return *at == delimiter || *at == '\n'; };
  const char* rest = plain_number(p, value);
  if (rest != nullptr && ends(rest)) [[likely]]
    return rest;
  rest = finite_number(p, last, value);
  return rest != nullptr && ends(rest) ? rest : nullptr;
}

}  // namespace riskmin::detail
