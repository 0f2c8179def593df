#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/schema.hpp"
#include "streams/formats/open_row.hpp"
#include "streams/formats/row_terms.hpp"

namespace riskmin::detail {

/// A table's schema, indexed for parsing. Threads share it.
struct TableIndex {
  struct ColumnKeys {
    KeyPrefix level;
    std::uint64_t number_hash;
    std::int32_t number_feature;  ///< -1 for none.
    Role role;
  };

  TableIndex(const Schema& given, const BucketOwners* owners);

  Schema schema;  ///< Without its keys.
  FeatureIndex features;
  bool weighted;
  std::size_t weight_column;  ///< If `weighted`.
  Extras extras;
  std::size_t offset_columns;
  std::size_t id_column;  ///< Beyond the columns if none has the ids.
  std::vector<ColumnKeys> columns;
};

/// Builds rows from named cells, for CSV and JSON alike. Throws `InputError` for a bad row.
class RowBuilder {
 public:
  RowBuilder(const TableIndex& index, bool predicting, Parsed& out)
      : index_(index), predicting_(predicting), out_(out), row_(index.features, out) {}

  void begin();
  /// Of the schema's column with this position. The cell is trimmed.
  void add_cell(std::size_t column, std::string_view cell);
  /// Of a column that the schema may not know.
  void add_cell(std::string_view name, std::string_view cell, bool is_number);
  void end(std::uint32_t line);

  // For cells that the caller has made out itself.

  void add_number(std::size_t column, double value) {
    if (value == 0) return;
    const TableIndex::ColumnKeys& keys = index_.columns[column];
    const Key key{{}, index_.schema.columns[column].name, keys.number_hash};
    if (keys.number_feature < 0) {
      add_key(key, static_cast<std::uint32_t>(column), value);
    } else {
      row_.add(keys.number_feature, key, static_cast<std::uint32_t>(column), value);
    }
  }
  /// The category is not missing, and has no other spelling.
  [[gnu::always_inline]] void add_plain_level(std::size_t column, const Key& key) {
    row_.add(key, static_cast<std::uint32_t>(column), 1);
  }
  /// Likewise for the columns from `first` on, by their keys' hashes, unless it `needs_text`.
  void add_hashed_levels(std::size_t first, std::span<const std::uint64_t> hashes) {
    row_.add_hashed(static_cast<std::uint32_t>(first), hashes);
  }
  [[nodiscard]] bool needs_text() const { return row_.needs_text(); }
  void add_label(double label) { label_number_ = label; }
  /// Of a column that `qualifies_row`. False if the value is out of its range.
  [[nodiscard]] bool add_term(Role role, double value) {
    if (role == Role::offset || role == Role::exposure) ++offset_cells_;
    return terms_.take(role, value);
  }

 private:
  [[gnu::noinline]] void add_key(const Key& key, std::uint32_t source, double value);
  void add_level(const KeyPrefix& prefix, std::uint32_t source, std::string_view cell);
  void add_level(std::size_t column, std::string_view cell);
  void add_word(std::size_t column, std::string_view cell);
  void add_term(const Column& column, std::string_view cell);
  [[nodiscard]] bool is_missing_in_either(std::size_t column, std::string_view cell);
  std::string_view category_in(std::string_view cell);
  void note_respelling();

  const TableIndex& index_;
  bool predicting_;
  Parsed& out_;
  OpenRow row_;
  std::string mended_;
  std::string respelled_;
  std::string label_;
  std::optional<double> label_number_;  ///< In place of `label_`.
  RowTerms terms_;
  std::size_t offset_cells_ = 0;
  std::string id_;
  bool lacks_weight_ = false;
};

}  // namespace riskmin::detail
