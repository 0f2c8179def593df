#pragma once

#include <cstddef>
#include <optional>
#include <string>

namespace riskmin::detail {

/// Each shard has a checkpoint of its own, in one of two generations. They count once all are
/// written and the index, which stands in the checkpoint's place, names their generation.
struct ShardIndex {
  std::size_t ranks = 0;
  int generation = 0;
};

/// Nothing if the file is not an index.
std::optional<ShardIndex> read_index(const std::string& path);
void write_index(const std::string& path, const ShardIndex& index);
std::string shard_path(const std::string& index, std::size_t rank, int generation);

}  // namespace riskmin::detail
