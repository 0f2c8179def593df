#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "lib/samples/spelling.hpp"

namespace riskmin::detail {

/// Numbers keys in the order they are added.
class Vocabulary {
 public:
  Vocabulary() = default;
  explicit Vocabulary(const std::vector<std::string>& keys) {
    for (const std::string& key : keys) add(key);
  }

  /// -1 if absent.
  [[nodiscard]] std::int32_t find(std::string_view key) const {
    const auto found = numbers_.find(key);
    return found == numbers_.end() ? -1 : found->second;
  }

  std::int32_t add(std::string_view key) {
    const auto [entry, added] = numbers_.emplace(key, static_cast<std::int32_t>(keys_.size()));
    if (added) keys_.emplace_back(key);
    return entry->second;
  }

  [[nodiscard]] const std::vector<std::string>& keys() const { return keys_; }

 private:
  struct Hash : std::hash<std::string_view> {
    using is_transparent = void;
  };

  std::unordered_map<std::string, std::int32_t, Hash, std::equal_to<>> numbers_;
  std::vector<std::string> keys_;
};

/// A vocabulary of names or features' keys that also finds them in another spelling.
class Spellings {
 public:
  Spellings() = default;
  /// Each of these keys has its own number, even if another means the same.
  Spellings(const std::vector<std::string>& keys, bool decimal_comma)
      : decimal_comma_(decimal_comma) {
    for (const std::string& key : keys) add(key);
  }

  /// -1 if absent. The very spelling comes first.
  [[nodiscard]] std::int32_t find(std::string_view key) const {
    const std::int32_t exact = spelled_.find(key);
    return exact >= 0 ? exact : find_by_value(key);
  }

  std::int32_t add(std::string_view key) {
    const std::int32_t number = spelled_.add(key);
    std::string storage;
    const std::string_view value = key_by_value(key, decimal_comma_, storage);
    if (value != key && values_.find(value) < 0) {
      values_.add(value);
      number_of_value_.push_back(number);
    }
    return number;
  }

  [[nodiscard]] const std::vector<std::string>& keys() const { return spelled_.keys(); }

 private:
  [[nodiscard]] std::int32_t find_by_value(std::string_view key) const {
    std::string storage;
    const std::string_view value = key_by_value(key, decimal_comma_, storage);
    if (const std::int32_t plain = value == key ? -1 : spelled_.find(value); plain >= 0)
      return plain;
    const std::int32_t other = number_of_value_.empty() ? -1 : values_.find(value);
    return other < 0 ? -1 : number_of_value_[static_cast<std::size_t>(other)];
  }

  bool decimal_comma_ = false;
  Vocabulary spelled_;
  Vocabulary values_;  ///< Only of the keys that are not spelled as their value is.
  std::vector<std::int32_t> number_of_value_;
};

/// The top bits of 64-bit FNV-1a times 2^64 over the golden ratio. Stored models depend on it.
inline std::int32_t bucket_of(std::string_view key, int bits) {
  std::uint64_t hash = 0xCBF29CE484222325;
  for (const char byte : key) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001B3;
  return static_cast<std::int32_t>((hash * 0x9E3779B97F4A7C15) >>
                                   (64U - static_cast<unsigned>(bits)));
}

}  // namespace riskmin::detail
