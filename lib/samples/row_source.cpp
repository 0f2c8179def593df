#include "lib/samples/row_source.hpp"

#include <algorithm>
#include <array>
#include <numeric>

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

void load_consecutive(const RowSource& source, std::uint64_t begin, std::uint64_t end, Tile& tile) {
  std::array<std::uint64_t, kTileRows> storage;
  const auto ids = std::span(storage).first(std::min<std::uint64_t>(kTileRows, end - begin));
  std::iota(ids.begin(), ids.end(), begin);
  source.load(ids, 0, tile);
}

}  // namespace riskmin::detail
