#include "streams/formats/vocabulary.hpp"

#include <utility>

#include "lib/samples/keys.hpp"
#include "lib/samples/spelling.hpp"

namespace riskmin::detail {

std::int32_t Vocabulary::add(std::string_view text) {
  const Key key = Key::whole(text);
  if (const std::int32_t known = find(key); known >= 0) return known;
  index_.insert(HashIndex::tag_of(key.hash), keys_.size());
  return append(std::string(text));
}

std::int32_t Vocabulary::append(std::string key) {
  keys_.push_back(std::move(key));
  return static_cast<std::int32_t>(keys_.size() - 1);
}

Spellings::Spellings(const std::vector<std::string>& keys, bool decimal_comma)
    : decimal_comma_(decimal_comma) {
  std::vector<std::int32_t> products;
  for (const std::string& key : keys) {
    if (factors_of(key)) {
      products.push_back(spelled_.append(key));
    } else {
      add(key);
    }
  }
  // A model may list a product before its factors.
  for (const std::int32_t number : products) {
    const auto [first, second] = *factors_of(spelled_.keys()[static_cast<std::size_t>(number)]);
    const std::int32_t a = find(first);
    const std::int32_t b = find(second);
    if (a >= 0 && b >= 0)
      link(static_cast<std::uint32_t>(a), static_cast<std::uint32_t>(b), number);
  }
}

std::int32_t Spellings::add(std::string_view key) {
  const std::int32_t number = spelled_.add(key);
  std::string storage;
  const std::string_view value = key_by_value(key, decimal_comma_, storage);
  if (value != key && values_.find(value) < 0) {
    values_.add(value);
    number_of_value_.push_back(number);
  }
  return number;
}

std::int32_t Spellings::add_product(std::uint32_t first, std::uint32_t second) {
  const std::int32_t number = spelled_.append(product_key(keys()[first], keys()[second]));
  link(first, second, number);
  return number;
}

void Spellings::link(std::uint32_t a, std::uint32_t b, std::int32_t number) {
  const Product product{std::min(a, b), std::max(a, b), number};
  product_index_.insert(product.tag(), products_.size());
  products_.push_back(product);
}

std::int32_t Spellings::find_by_value(std::string_view key) const {
  std::string storage;
  const std::string_view value = key_by_value(key, decimal_comma_, storage);
  if (const std::int32_t plain = value == key ? -1 : spelled_.find(value); plain >= 0) return plain;
  const std::int32_t other = number_of_value_.empty() ? -1 : values_.find(value);
  return other < 0 ? -1 : number_of_value_[static_cast<std::size_t>(other)];
}

}  // namespace riskmin::detail
