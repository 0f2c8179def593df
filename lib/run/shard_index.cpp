#include "lib/run/shard_index.hpp"

#include <fmt/format.h>

#include <fstream>

#include "lib/run/files.hpp"

namespace riskmin::detail {
namespace {

constexpr std::string_view kIndexSignature = "riskmin shards 1: ";

}  // namespace

std::optional<ShardIndex> read_index(const std::string& path) {
  std::error_code ignored;
  if (!std::filesystem::is_regular_file(path, ignored)) return std::nullopt;
  std::ifstream file(path);
  std::string start(kIndexSignature.size(), ' ');
  ShardIndex index;
  file.read(start.data(), std::ssize(start)) >> index.ranks >> index.generation;
  return file && start == kIndexSignature ? std::optional(index) : std::nullopt;
}

void write_index(const std::string& path, const ShardIndex& index) {
  replace_file(path, [&](const Archive::Sink& sink) {
    sink(fmt::format("{}{} {}\n", kIndexSignature, index.ranks, index.generation));
  });
}

std::string shard_path(const std::string& index, std::size_t rank, int generation) {
  return fmt::format("{}.{}{}", index, rank, generation == 0 ? 'a' : 'b');
}

}  // namespace riskmin::detail
