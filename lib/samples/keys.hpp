#pragma once

// A key says what a feature is, without the ambiguity of the name that users see.
//
//   a column of numbers          age
//   one value of a column        city \0 Oslo          and with no value, a missing cell
//   Vowpal Wabbit's features     user|age              user|city:Oslo, and age with no namespace
//   a product                    age \xFF city \0 Oslo

#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "riskmin/read.hpp"

namespace riskmin::detail {

/// Keys are UTF-8 otherwise, which never has this byte.
inline constexpr char kTimes = '\xFF';
/// What users call the namespace that has no name.
inline constexpr std::string_view kDefaultNamespace = "(default)";

inline void level_key(std::string_view column, std::string_view value, std::string& key) {
  key.assign(column).append(1, '\0').append(value);
}

inline std::string product_key(std::string_view first, std::string_view second) {
  std::string key;
  key.reserve(first.size() + 1 + second.size());
  key.append(first).append(1, kTimes).append(second);
  return key;
}

/// The keys of a product's two factors. Any other key has none.
inline std::optional<std::pair<std::string_view, std::string_view>> factors_of(
    std::string_view key) {
  const std::size_t cut = key.find(kTimes);
  if (cut == std::string_view::npos) return std::nullopt;
  return std::pair(key.substr(0, cut), key.substr(cut + 1));
}

/// The column or namespace of a key that is no product.
inline std::string_view source_of(std::string_view key, Format format) {
  const std::size_t cut = key.find(format == Format::vw ? '|' : '\0');
  return format == Format::vw && cut == std::string_view::npos ? kDefaultNamespace
                                                               : key.substr(0, cut);
}

/// As in age, city=Oslo, user^age and age:city=Oslo.
inline std::string feature_name(std::string_view key, Format format) {
  if (const auto factors = factors_of(key))
    return feature_name(factors->first, format) + ':' + feature_name(factors->second, format);
  std::string name(key);
  if (name.ends_with('\0')) name += "(missing)";
  for (char& c : name) {
    if (c == '\0' || (format == Format::vw && c == ':')) c = '=';
    if (format == Format::vw && c == '|') c = '^';
  }
  return name;
}

}  // namespace riskmin::detail
