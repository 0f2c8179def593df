#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/hash_index.hpp"
#include "lib/samples/prefetch.hpp"
#include "streams/formats/key_hash.hpp"

namespace riskmin::detail {

/// Numbers keys in the order they are added.
class Vocabulary {
 public:
  Vocabulary() = default;
  explicit Vocabulary(const std::vector<std::string>& keys) {
    for (const std::string& key : keys) add(key);
  }

  /// -1 if absent.
  [[nodiscard]] std::int32_t find(const Key& key) const {
    return index_.find(HashIndex::tag_of(key.hash),
                       [&](std::size_t number) { return key.is(keys_[number]); });
  }
  [[nodiscard]] std::int32_t find(std::string_view key) const { return find(Key::whole(key)); }
  /// These two ask for the memory that `find` will need, and are called in this order.
  void prefetch_slot(std::uint64_t hash) const { index_.prefetch(HashIndex::tag_of(hash)); }
  void prefetch_key(std::uint64_t hash) const {
    const std::int32_t likely = index_.find(HashIndex::tag_of(hash), [](auto) { return true; });
    if (likely >= 0) fetch_ahead(&keys_[static_cast<std::size_t>(likely)]);
  }

  /// Returns its number, which is new if the key is.
  std::int32_t add(std::string_view text);
  /// Gives the next number to a key that `find` will not be asked for.
  std::int32_t append(std::string key);

  [[nodiscard]] const std::vector<std::string>& keys() const { return keys_; }

 private:
  HashIndex index_;
  std::vector<std::string> keys_;
};

/// A vocabulary of names or features' keys that also finds them in another spelling, and finds
/// products by the numbers of their factors.
class Spellings {
 public:
  Spellings() = default;
  /// Each of these keys has its own number, even if another means the same.
  Spellings(const std::vector<std::string>& keys, bool decimal_comma);

  /// -1 if absent. The very spelling comes first. The key must be in one piece.
  [[nodiscard]] std::int32_t find(const Key& key) const {
    const std::int32_t exact = spelled_.find(key);
    return exact >= 0 ? exact : find_by_value(key.tail);
  }
  [[nodiscard]] std::int32_t find(std::string_view key) const { return find(Key::whole(key)); }
  /// Asks for the memory that `find` will need, first for the hash `later` and then for `soon`.
  void prefetch(std::uint64_t soon, std::uint64_t later) const {
    spelled_.prefetch_slot(later);
    spelled_.prefetch_key(soon);
  }
  std::int32_t add(std::string_view key);

  /// -1 if absent. The factors may come in either order.
  [[nodiscard]] std::int32_t find_product(std::uint32_t a, std::uint32_t b) const {
    const Product wanted{std::min(a, b), std::max(a, b)};
    const std::int32_t place = product_index_.find(wanted.tag(), [&](std::size_t k) {
      return products_[k].low == wanted.low && products_[k].high == wanted.high;
    });
    return place < 0 ? -1 : products_[static_cast<std::size_t>(place)].number;
  }
  void prefetch_product(std::uint32_t a, std::uint32_t b) const {
    product_index_.prefetch(Product{std::min(a, b), std::max(a, b)}.tag());
  }
  /// For a product that is not there yet. Its key has the factors in this order.
  std::int32_t add_product(std::uint32_t first, std::uint32_t second);

  [[nodiscard]] const std::vector<std::string>& keys() const { return spelled_.keys(); }
  /// How many of the keys are products.
  [[nodiscard]] std::size_t products() const { return products_.size(); }

 private:
  struct Product {
    std::uint32_t low;
    std::uint32_t high;
    std::int32_t number = -1;

    [[nodiscard]] HashIndex::Tag tag() const {
      return HashIndex::tag_of(factor_of((std::uint64_t{high} << 32U) | low));
    }
  };

  [[nodiscard]] std::int32_t find_by_value(std::string_view key) const;
  void link(std::uint32_t a, std::uint32_t b, std::int32_t number);

  bool decimal_comma_ = false;
  Vocabulary spelled_;
  Vocabulary values_;  ///< Only of the keys that are not spelled as their value is.
  std::vector<std::int32_t> number_of_value_;
  HashIndex product_index_;
  std::vector<Product> products_;
};

}  // namespace riskmin::detail
