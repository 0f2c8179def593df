#pragma once

// The features that a model lists, their names, and where the solver has their weights.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

class UsedColumns;

/// The name of a feature that has only a number: an index, or a hash after a '#'.
struct NumberedName {
  bool hashed;
  std::size_t number;
};

/// Of the feature at this place in the list of a model, after those that the schema has keys for.
NumberedName numbered_name(const Schema& schema, std::size_t feature);
/// Of the feature at this place in the list of a model.
std::string name_of_feature(const Schema& schema, std::size_t feature);
/// Of one of a source's columns.
std::string name_of_column(const Schema& schema, std::size_t column);

/// It holds nothing for each numbered feature, as there may be millions. The description and the
/// source must outlive it.
class FeatureList {
 public:
  /// All of them. Named ones are numbers in the order of their columns and then indicators and
  /// products sorted, whatever the order of the rows, and the schema's keys are put in that order.
  FeatureList(RowDescription& description, const UsedColumns& source);
  /// Only those of these columns, which ascend, and any that have names. The schema goes by index,
  /// and gets to know which they are.
  FeatureList(RowDescription& description, const UsedColumns& source,
              std::vector<std::int32_t> columns);

  [[nodiscard]] std::size_t size() const { return size_; }
  /// Among the solver's columns. If it has none, its weight is 0.
  [[nodiscard]] std::optional<std::size_t> place(std::size_t feature) const;
  [[nodiscard]] std::string name(std::size_t feature) const {
    return name_of_feature(schema_, feature);
  }

 private:
  const Schema& schema_;
  const UsedColumns& source_;
  std::size_t first_;  ///< The column of the whole model's first feature.
  std::size_t size_;
  std::vector<std::size_t> named_columns_;  ///< Unless the schema goes by index.
};

}  // namespace riskmin::detail
