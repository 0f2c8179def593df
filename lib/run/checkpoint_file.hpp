#pragma once

// The bytes of a checkpoint. docs/architecture.md describes them.

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>
#include <vector>

#include "lib/samples/sections.hpp"

namespace riskmin::detail {

struct CheckpointContents {
  std::vector<Section> run{};     ///< The settings, and the counts once the run has begun.
  std::vector<Section> solver{};  ///< Empty if the run has to start over.
  /// When read: what a stream of rows saved, as a view of the file's bytes.
  std::optional<Archive> rows{};
  bool from_first_release = false;
};

/// `save_rows` may be empty. Rows are most of a checkpoint, so they go straight to the sink.
void write_checkpoint_file(CheckpointContents contents,
                           const std::function<void(Archive&)>& save_rows,
                           const Archive::Sink& sink);

/// Reads any version. Throws `InputError` with the cause. `sharded` tells whether the file is one
/// rank's shard, which version 1 does not record.
CheckpointContents read_checkpoint_file(std::string_view bytes, bool sharded);

/// Rearranges the bytes that follow the version number in a checkpoint of version 1.
CheckpointContents migrate_version_1(std::string_view body, bool sharded);

}  // namespace riskmin::detail
