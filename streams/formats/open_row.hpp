#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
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
  OpenRow(const FeatureIndex& index, Parsed& out);

  /// The caller ends the row or drops it.
  void begin() {
    row_ = out_.next_row();
    terms_.clear();
    keys_.clear();
  }

  /// The number of a column or namespace that the schema does not list.
  std::uint32_t late_source(std::string_view name);

  /// For a feature whose column is known.
  void add(std::int32_t column, const Key& key, std::uint32_t source, double value) {
    if (names_) keep_key(key.head, key.tail);
    push(column, key.hash, source, value);
  }

  [[gnu::always_inline]] void add(const Key& key, std::uint32_t source, double value) {
    if (needs_text_) return add_by_text(key.head, key.tail, key.hash, source, value);
    const std::uint32_t bucket = bucket_of(key.hash, hash_bits_);
    push(first_bucket_ + static_cast<std::int32_t>(bucket), key.hash, source, value);
    if (taken_.words == nullptr) return;
    taken_.prefetch(bucket);
    out_.claims.push_back({row_, bucket, source, Parsed::Claim::kAlone});
  }

  /// Whether keys are looked up or kept, so that their hashes are not enough.
  [[nodiscard]] bool needs_text() const { return needs_text_; }
  /// Indicators by their keys' hashes, one from each source from `first` on.
  void add_hashed(std::uint32_t first, std::span<const std::uint64_t> hashes);

  /// Adds the products. Throws `InputError`.
  void finish();

 private:
  [[gnu::always_inline]] void push(std::int32_t column, std::uint64_t hash, std::uint32_t source,
                                   double value) {
    out_.page.add(column, value);
    if (crosses_) keep_term(hash, source, value);
  }
  void keep_term(std::uint64_t hash, std::uint32_t source, double value);
  void keep_key(std::string_view head, std::string_view tail);
  void add_by_text(std::string_view head, std::string_view tail, std::uint64_t hash,
                   std::uint32_t source, double value);
  void withdraw_hopeless_claims();
  void write_hashed_products(std::size_t count);
  /// For the entries that were written last.
  void claim_products(std::size_t count);

  const FeatureIndex& index_;
  Parsed& out_;
  BucketOwners::Taken taken_;
  int hash_bits_;
  std::int32_t first_bucket_;
  bool names_;
  bool needs_text_;
  bool crosses_;
  std::uint32_t row_ = 0;
  std::size_t checked_claims_ = 0;
  std::vector<Crossing::Term> terms_;  ///< Of the entries, if `crosses_`.
  std::vector<std::string> keys_;      ///< Of the entries, if `names_`.
  Crossing crossing_;
};

}  // namespace riskmin::detail
