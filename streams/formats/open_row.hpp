#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "streams/formats/bucket_owners.hpp"
#include "streams/formats/crossing.hpp"
#include "streams/formats/parser.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {

/// What a schema says of features, indexed for parsing. Threads share it.
struct FeatureIndex {
  /// `bucket_owners` may be null, and else must outlive it.
  FeatureIndex(const Schema& schema, const BucketOwners* bucket_owners);

  Vocabulary keys;    ///< As they are spelled. The `Encoder` knows other spellings and products.
  Spellings sources;  ///< The names of the schema's columns.
  CrossingPlan plan;
  const BucketOwners* owners;
  int hash_bits;
  std::int32_t first_bucket;  ///< Its column.
  bool sorts_rows;
};

/// Turns the keys of one row after another into the entries of a page: looks them up or hashes
/// them, and adds their hashed products. Named products need numbers, so the `Encoder` adds those.
class OpenRow {
 public:
  OpenRow(const FeatureIndex& index, Parsed& out)
      : index_(index),
        out_(out),
        taken_(index.owners != nullptr ? index.owners->taken() : BucketOwners::Taken()),
        crosses_(!index.plan.empty()),
        names_(index.owners != nullptr && index.owners->keeps_names()),
        crossing_(index.plan) {}

  void begin() {
    crossing_.clear();
    term_keys_.clear();
  }

  /// The number of a column or namespace that the schema does not list.
  std::uint32_t late_source(std::string_view name);

  /// For a feature whose column is known.
  void add(std::int32_t column, const Key& key, std::uint32_t source, double value) {
    out_.page.add(column, value);
    if (crosses_) add_term(key, source, value);
  }

  [[gnu::always_inline]] void add(const Key& key, std::uint32_t source, double value) {
    if (index_.hash_bits == 0) {
      const std::int32_t column = index_.keys.find(key);
      if (column < 0) out_.add_word(static_cast<std::uint32_t>(out_.page.indices.size()), key);
      add(column, key, source, value);
      return;
    }
    const std::uint32_t bucket = bucket_of(key.hash, index_.hash_bits);
    if (taken_.words != nullptr && !taken_(bucket)) [[unlikely]]
      claim(bucket, key, source);
    add(index_.first_bucket + static_cast<std::int32_t>(bucket), key, source, value);
  }

  /// Completes the entries, and leaves it to the caller to end the row. Throws `InputError`.
  void finish();

 private:
  void add_term(const Key& key, std::uint32_t source, double value) {
    crossing_.add(factor_of(key.hash), value, source);
    if (names_) term_keys_.emplace_back(key.head).append(key.tail);
  }
  [[gnu::noinline]] void claim(std::uint32_t bucket, const Key& key, std::uint32_t source);
  [[gnu::noinline]] void claim_product(std::uint32_t bucket, std::size_t i, std::size_t j);
  [[gnu::noinline]] void add_hashed_products(std::size_t count);

  const FeatureIndex& index_;
  Parsed& out_;
  BucketOwners::Taken taken_;
  bool crosses_;
  bool names_;
  Crossing crossing_;
  std::vector<std::string> term_keys_;  ///< If `names_`.
};

}  // namespace riskmin::detail
