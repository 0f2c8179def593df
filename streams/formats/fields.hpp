#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/schema.hpp"
#include "streams/formats/parser.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {

/// The schema, indexed for parsing. Threads share it.
struct FieldIndex {
  explicit FieldIndex(const Schema& given);

  Schema schema;
  Spellings features;
  bool weighted;
  std::size_t weight_column;  ///< If `weighted`.
  Spellings columns;
  std::vector<std::int32_t> feature_of_column;  ///< -1 for none.
};

/// Builds rows from named cells, for CSV and JSON alike. Throws `InputError` for a bad row.
class RowBuilder {
 public:
  RowBuilder(const FieldIndex& index, bool predicting, Parsed& out)
      : index_(index), predicting_(predicting), out_(out) {}

  void begin();
  /// Of the schema's column with this position. The cell is trimmed.
  void add_cell(std::size_t column, std::string_view cell);
  /// Of a column that the schema may not know.
  void add_cell(std::string_view name, std::string_view cell, bool is_number);
  void end(std::uint32_t line);

 private:
  void add_feature(std::string_view key, double value);
  void add_number(std::size_t column, double value);
  void add_level(std::string_view name, std::string_view cell);
  void add_word(std::size_t column, std::string_view cell);
  void add_weight(std::string_view cell);
  [[nodiscard]] bool is_missing_in_either(std::string_view name, std::string_view cell);
  std::string_view category_in(std::string_view cell);
  void note_respelling();

  const FieldIndex& index_;
  bool predicting_;
  Parsed& out_;
  std::string key_;
  std::string mended_;
  std::string respelled_;
  std::string label_;
  double weight_ = 1;
  bool lacks_weight_ = false;
};

}  // namespace riskmin::detail
