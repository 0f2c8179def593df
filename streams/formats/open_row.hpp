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

  void begin() {
    next_ = entries_.data();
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
    const std::int32_t column = needs_text_ ? look_at(key.head, key.tail, key.hash) : kToBeHashed;
    push(column, key.hash, source, value);
  }

  /// Writes the entries, and leaves it to the caller to end the row. Throws `InputError`.
  void finish();

 private:
  static constexpr std::int32_t kToBeHashed = -2;

  /// Entries wait here, so that short loops can do the rest with many reads of memory under way.
  struct Entry {
    std::uint64_t hash;
    double value;
    std::uint32_t source;
    std::int32_t column;  ///< -1 for one of `Parsed::words`.
  };

  [[gnu::always_inline]] void push(std::int32_t column, std::uint64_t hash, std::uint32_t source,
                                   double value) {
    if (next_ == room_end_) [[unlikely]]
      grow();
    *next_++ = {hash, value, source, column};
  }
  [[nodiscard]] std::span<const Entry> entries() const { return {entries_.data(), next_}; }
  void grow();
  void keep_key(std::string_view head, std::string_view tail);
  std::int32_t look_at(std::string_view head, std::string_view tail, std::uint64_t hash);
  void write_entries();
  /// These two are for the entries that were written last.
  void claim_buckets();
  void claim_products(std::size_t count);
  void write_hashed_products(std::size_t count);

  const FeatureIndex& index_;
  Parsed& out_;
  BucketOwners::Taken taken_;
  bool names_;
  bool needs_text_;
  std::vector<Entry> entries_;
  Entry* next_ = nullptr;
  Entry* room_end_ = nullptr;
  std::vector<std::string> keys_;  ///< Of the entries, if `names_`.
  Crossing crossing_;
};

}  // namespace riskmin::detail
