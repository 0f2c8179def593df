#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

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

/// The top bits of 64-bit FNV-1a times 2^64 over the golden ratio. Stored models depend on it.
inline std::int32_t bucket_of(std::string_view key, int bits) {
  std::uint64_t hash = 0xCBF29CE484222325;
  for (const char byte : key) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001B3;
  return static_cast<std::int32_t>((hash * 0x9E3779B97F4A7C15) >>
                                   (64U - static_cast<unsigned>(bits)));
}

}  // namespace riskmin::detail
