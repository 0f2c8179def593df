#include "lib/run/checkpoint_file.hpp"

#include <fmt/format.h>
#include <zlib.h>

#include <cstring>

#include "lib/samples/row_source.hpp"

namespace riskmin::detail {
namespace {

/// As in PNG, the line ends show whether a transfer has converted them.
constexpr std::string_view kSignature = "riskmin checkpoint\r\n\x1A\n";
constexpr std::uint32_t kCheckpointVersion = 2;
constexpr std::string_view kRowsSection = "rows";

std::uint32_t checksum(std::uint32_t so_far, std::string_view bytes) {
  return static_cast<std::uint32_t>(
      ::crc32_z(so_far, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

CheckpointContents read_sections(Archive& archive) {
  CheckpointContents contents;
  archive(contents.run, contents.solver);
  if (archive.unread().empty()) return contents;
  std::string name;
  std::uint32_t version = 0;
  archive(name, version);
  Archive::require(name == kRowsSection && version > 1);
  require_known_version(name, version, RowSource::kSavedVersion);
  contents.rows.emplace(archive.unread(), version);
  return contents;
}

}  // namespace

void write_checkpoint_file(CheckpointContents contents,
                           const std::function<void(Archive&)>& save_rows,
                           const Archive::Sink& sink) {
  std::uint32_t sum = 0;
  const Archive::Sink summing = [&](std::string_view bytes) {
    sum = checksum(sum, bytes);
    sink(bytes);
  };
  summing(kSignature);
  Archive archive(summing, RowSource::kSavedVersion);
  std::uint32_t version = kCheckpointVersion;
  archive(version, contents.run, contents.solver);
  if (save_rows) {
    std::string name(kRowsSection);
    version = RowSource::kSavedVersion;
    archive(name, version);
    save_rows(archive);
  }
  sink(bytes_of(sum));
}

CheckpointContents read_checkpoint_file(std::string_view bytes, bool sharded) {
  const std::string_view name = kSignature.substr(0, kSignature.find('\r'));
  if (!bytes.starts_with(name) && !name.starts_with(bytes))
    throw InputError("this is not a riskmin checkpoint");
  std::uint32_t version = 0;
  std::uint32_t sum = 0;
  if (bytes.size() < kSignature.size() + sizeof version + sizeof sum)
    throw InputError("the checkpoint is truncated");
  if (!bytes.starts_with(kSignature))
    throw InputError("the checkpoint's line ends were converted; copy it again as binary");
  const std::string_view summed = bytes.substr(0, bytes.size() - sizeof sum);
  std::memcpy(&sum, &bytes[summed.size()], sizeof sum);
  Archive archive(summed.substr(kSignature.size()));
  archive(version);
  if (version > kCheckpointVersion) {
    throw InputError(
        fmt::format("the checkpoint has version {}, from a newer riskmin; this one reads up to {}",
                    version, kCheckpointVersion));
  }
  if (checksum(0, summed) != sum) throw InputError("the checkpoint is truncated or damaged");
  return version == 1 ? migrate_version_1(archive.unread(), sharded) : read_sections(archive);
}

}  // namespace riskmin::detail
