#include "streams/field_table.hpp"

#include <utility>

namespace riskmin::detail {

FieldTable::FieldTable(const Schema& schema) {
  if (!schema.has_fields()) return;
  for (const Column& column : schema.columns) {
    if (column.gives_features()) fields_.add(column.name);
  }
  const auto sources = static_cast<std::uint32_t>(keys().size());
  for (const Interaction& interaction : schema.interactions) {
    const std::uint32_t first = of_source(interaction.first);
    const std::uint32_t second = of_source(interaction.second);
    if (fields_.find_product(first, second) < 0) fields_.add_product(first, second);
  }
  // A damaged model may ask for all pairs of any number of columns.
  for (std::uint32_t a = 0; schema.all_pairs && a < sources && keys().size() < kMostFields; ++a) {
    for (std::uint32_t b = a + 1; b < sources; ++b) of_product(a, b);
  }
}

std::uint32_t FieldTable::of_source(std::string_view name) {
  const std::int32_t known = fields_.find(name);
  return static_cast<std::uint32_t>(known >= 0 ? known : fields_.add(name));
}

std::uint32_t FieldTable::of_product(std::uint32_t a, std::uint32_t b) {
  if (const std::int32_t known = fields_.find_product(a, b); known >= 0)
    return static_cast<std::uint32_t>(known);
  // By name, since shards may have their columns in different orders.
  if (keys()[b] < keys()[a]) std::swap(a, b);
  return static_cast<std::uint32_t>(fields_.add_product(a, b));
}

bool FieldTable::leads(std::uint32_t a, std::uint32_t b) {
  const std::uint32_t product = of_product(a, b);
  return factors_of(keys()[product])->first == keys()[a];
}

}  // namespace riskmin::detail
