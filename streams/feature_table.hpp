#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "streams/field_table.hpp"
#include "streams/formats/bucket_owners.hpp"
#include "streams/formats/crossing.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

/// What the rows so far have said of features: the numbers of the named ones and of their products,
/// and the field of each. It must be shown the rows in their order.
class FeatureTable {
 public:
  /// Reads what `save` wrote if `saved` is not null. For `predicting`, no feature is ever added.
  FeatureTable(const Schema& schema, bool predicting, Archive* saved = nullptr);
  FeatureTable(const FeatureTable&) = delete;
  FeatureTable& operator=(const FeatureTable&) = delete;
  ~FeatureTable() = default;

  /// All but the keys, which go with the schema.
  void save(Archive& archive);

  /// The key's column, which is new if the limits allow, or else -1. The key is in one piece.
  std::int32_t column_of(const Key& key);
  void prefetch(std::uint64_t soon, std::uint64_t later) const { named_.prefetch(soon, later); }

  [[nodiscard]] bool names_products() const { return !hashed_ && !plan_.empty(); }
  /// Adds the named products of the open row's entries. False if the limit kept one out.
  bool add_products(Page& page);

  /// Gives free buckets to the stretch's claims from `first` up to `end`.
  void settle_claims(const Parsed& parsed, std::size_t first, std::size_t end);
  /// For parsers. It is null if buckets have no owners.
  [[nodiscard]] const BucketOwners* owners() const { return owners_ ? &*owners_ : nullptr; }

  [[nodiscard]] const std::vector<std::string>& keys() const { return named_.keys(); }
  // As in `RowSource`.
  [[nodiscard]] std::vector<std::string> field_names() const;
  [[nodiscard]] Field field_of(std::size_t column) const;
  [[nodiscard]] std::vector<std::string> hashed_names(std::span<const std::size_t> columns) const;

 private:
  /// Notes the field of the next named feature.
  void note_field(std::string_view key);
  std::int32_t add_product(std::uint32_t a, std::uint32_t b);
  std::uint32_t field_of_source(std::uint32_t source, const Parsed& parsed);
  void name_bucket(std::size_t bucket, std::string_view key);

  Format format_;
  bool hashed_;
  bool predicting_;
  Spellings named_;
  FieldTable fields_;
  std::vector<std::uint32_t> field_of_key_;
  std::vector<std::uint32_t> levels_;  ///< By field: how many of its values have a key.
  std::vector<std::uint32_t>
      field_of_column_;  ///< Of the schema's columns, if buckets have owners.
  std::optional<BucketOwners> owners_;
  CrossingPlan plan_;
  Crossing crossing_{plan_};
};

}  // namespace riskmin::detail
