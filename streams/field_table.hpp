#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/row_source.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {

/// Numbers an input's fields: the schema's columns, then their interactions, and then the others in
/// the order they are asked for.
class FieldTable {
 public:
  explicit FieldTable(const Schema& schema);
  /// As it was when `keys` gave these.
  explicit FieldTable(const std::vector<std::string>& keys) : fields_(keys, false) {}

  /// Of a column or a namespace, which is added if it is new.
  std::uint32_t of_source(std::string_view name);
  /// Of the interaction of two fields, likewise.
  std::uint32_t of_product(std::uint32_t a, std::uint32_t b);
  /// Whether the name of that interaction begins with `a`.
  bool leads(std::uint32_t a, std::uint32_t b);

  [[nodiscard]] const Spellings& sources() const { return fields_; }
  [[nodiscard]] const std::vector<std::string>& keys() const { return fields_.keys(); }

 private:
  Spellings fields_;
};

}  // namespace riskmin::detail
