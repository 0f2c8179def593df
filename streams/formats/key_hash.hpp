#pragma once

// The hashes of keys and of products. Stored models depend on their every bit.

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "lib/samples/golden_ratio.hpp"

namespace riskmin::detail {

inline constexpr std::uint64_t kEmptyHash = 0xCBF29CE484222325;
inline constexpr std::uint64_t kHashPrime = 0x100000001B3;

/// 64-bit FNV-1a of what gave `hash`, followed by `text`.
inline std::uint64_t hash_of(std::string_view text, std::uint64_t hash = kEmptyHash) {
  for (const char byte : text) hash = (hash ^ static_cast<unsigned char>(byte)) * kHashPrime;
  return hash;
}

inline std::uint32_t bucket_of(std::uint64_t hash, int bits) {
  return static_cast<std::uint32_t>((hash * kGoldenRatio) >> (64U - static_cast<unsigned>(bits)));
}

/// An odd number that looks random, by the last step of SplitMix64. A product's bucket is the top
/// bits of its two factors multiplied, which is multiply-shift hashing and the same in either
/// order.
inline std::uint64_t factor_of(std::uint64_t hash) {
  hash = (hash ^ (hash >> 30U)) * 0xBF58476D1CE4E5B9;
  hash = (hash ^ (hash >> 27U)) * 0x94D049BB133111EB;
  return (hash ^ (hash >> 31U)) | 1U;
}

/// Whether `other` begins with `text`. Keys are short, and a call of `memcmp` would cost more.
inline bool same_bytes(std::string_view text, const char* other) {
  constexpr std::size_t kHalf = sizeof(std::uint32_t);
  const std::size_t size = text.size();
  if (size > 2 * kHalf) return std::memcmp(text.data(), other, size) == 0;
  if (size >= kHalf) {
    return std::memcmp(text.data(), other, kHalf) == 0 &&
           std::memcmp(&text[size - kHalf], other + size - kHalf, kHalf) == 0;
  }
  return size == 0 || (text[0] == other[0] && text[size / 2] == other[size / 2] &&
                       text[size - 1] == other[size - 1]);
}

/// A key in two pieces, so that no string is built to look it up.
struct Key {
  std::string_view head;
  std::string_view tail;
  std::uint64_t hash;

  static Key whole(std::string_view text) { return {{}, text, hash_of(text)}; }

  [[nodiscard]] bool is(std::string_view text) const {
    if (text.size() != head.size() + tail.size()) return false;
    return same_bytes(head, text.data()) && same_bytes(tail, text.data() + head.size());
  }
};

/// What all keys of a column or a namespace begin with.
struct KeyPrefix {
  explicit KeyPrefix(std::string start = {}) : text(std::move(start)), hash(hash_of(text)) {}

  [[nodiscard]] Key with(std::string_view tail) const { return {text, tail, hash_of(tail, hash)}; }

  std::string text;
  std::uint64_t hash;
};

/// Text is searched and hashed eight bytes at a time, since a branch on the length of each short
/// word would cost more than all the rest.
namespace swar {

inline constexpr std::size_t kBytes = sizeof(std::uint64_t);
inline constexpr std::uint64_t kOnes = 0x0101010101010101;
inline constexpr std::uint64_t kTops = 0x80 * kOnes;

inline std::uint64_t load(const char* p) {
  std::uint64_t word = 0;
  std::memcpy(&word, p, kBytes);
  return word;
}

// In the marks that these two return, only the lowest is sure to be right.

/// Marks the bytes below `least` and those beyond ASCII.
inline std::uint64_t outside(std::uint64_t word, unsigned char least) {
  return ((word - (least * kOnes)) | word) & kTops;
}

/// Marks the bytes that are `byte`, and may mark those beyond ASCII.
inline std::uint64_t equal(std::uint64_t word, char byte) {
  return ((word ^ (static_cast<unsigned char>(byte) * kOnes)) - kOnes) & kTops;
}

/// Keeps the first bytes of a word, which are fewer than eight.
inline std::uint64_t first_bytes(std::uint64_t word, std::size_t count) {
  static constexpr std::array<std::uint64_t, kBytes> kMasks{
      0,           0xFF,           0xFFFF,           0xFF'FFFF,
      0xFFFF'FFFF, 0xFF'FFFF'FFFF, 0xFFFF'FFFF'FFFF, 0xFF'FFFF'FFFF'FFFF};
  return word & kMasks[count];
}

template <std::size_t kCount>
std::uint64_t hash_bytes(std::uint64_t word, std::uint64_t hash) {
#pragma GCC unroll 8
  for (std::size_t k = 0; k < kCount; ++k, word >>= 8U) hash = (hash ^ (word & 0xFFU)) * kHashPrime;
  return hash;
}

/// Hashes up to seven bytes. Each zero byte after them only multiplies by the prime, and the
/// prime's inverse modulo 2^64 undoes that.
inline std::uint64_t hash_first(std::uint64_t word, std::size_t count, std::uint64_t hash) {
  static constexpr auto kUndo = [] {
    std::uint64_t inverse = kHashPrime;  // Right in 3 bits, and each Newton step doubles them.
    for (int step = 0; step < 5; ++step) inverse *= 2 - (kHashPrime * inverse);
    std::array<std::uint64_t, kBytes> powers{};
    powers.back() = 1;
    for (std::size_t k = kBytes - 1; k > 0; --k) powers[k - 1] = powers[k] * inverse;
    return powers;
  }();
  return hash_bytes<kBytes - 1>(first_bytes(word, count), hash) * kUndo[count];
}

/// The key whose tail runs from `p` to the first byte that `stops(word)` marks. There must be such
/// a byte, with seven more after it.
template <class Stops>
[[gnu::always_inline]] inline Key key_at(const char* p, const KeyPrefix& prefix,
                                         const Stops& stops) {
  const auto before = [](std::uint64_t marks) -> std::size_t {
    return static_cast<unsigned>(std::countr_zero(marks)) / 8;
  };
  std::uint64_t word = load(p);
  if (const std::uint64_t marks = stops(word); marks != 0)
    return {prefix.text, {p, before(marks)}, hash_first(word, before(marks), prefix.hash)};
  std::uint64_t hash = prefix.hash;
  for (std::size_t size = kBytes;; size += kBytes) {
    hash = hash_bytes<kBytes>(word, hash);
    word = load(p + size);
    if (const std::uint64_t marks = stops(word); marks != 0) {
      // Logs often have keys of exactly eight digits.
      if (before(marks) > 0) hash = hash_first(word, before(marks), hash);
      return {prefix.text, {p, size + before(marks)}, hash};
    }
  }
}

}  // namespace swar
}  // namespace riskmin::detail
