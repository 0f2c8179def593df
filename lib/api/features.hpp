#pragma once

// The features that a model lists, and where the solver has their weights.

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

class UsedColumns;

struct Feature {
  std::optional<std::size_t>
      place;  ///< Among the solver's columns. If it has none, its weight is 0.
  std::string name;
};

/// All of them. Named ones are numbers in the order of their columns and then indicators sorted,
/// whatever the order of the rows, and the schema's keys are put in that order.
std::vector<Feature> all_features(RowDescription& description, const UsedColumns& source);

/// Only those of these columns, which ascend, and any that have names. The schema goes by index,
/// and gets to know which they are.
std::vector<Feature> compact_features(RowDescription& description, const UsedColumns& source,
                                      std::span<const std::size_t> columns);

}  // namespace riskmin::detail
