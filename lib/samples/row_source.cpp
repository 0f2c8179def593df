#include "lib/samples/row_source.hpp"

#include "lib/samples/labels.hpp"

namespace riskmin::detail {

LabelCensus RowSource::census() const { return {}; }

ShardReport RowSource::shard_report(std::size_t /*known_keys*/) const {
  const RowDescription description = describe();
  ShardReport report{.classes = description.classes, .defects = description.defects};
  report.end_with(description.cut_short);
  return report;
}

void RowDescription::complete_schema(bool uses_first_column) {
  schema.respelled = defects.respelled > 0;
  schema.first_index = uses_first_column || schema.hash_bits > 0 ? 0 : 1;
}

}  // namespace riskmin::detail
