#include "streams/spill_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>

namespace riskmin::detail {
namespace {

// /tmp is often kept in memory, which would defeat the purpose.
std::string temporary_directory() {
  const char* chosen = std::getenv("TMPDIR");  // NOLINT(concurrency-mt-unsafe): only read.
  if (chosen != nullptr && *chosen != '\0') return chosen;
  return ::access("/var/tmp", W_OK) == 0 ? "/var/tmp" : "/tmp";
}

[[noreturn]] void fail() {
  const std::string cause = last_system_error();
  throw InputError(
      fmt::format("cannot keep the rows beyond the memory budget in {}: {}; raise the budget, set "
                  "TMPDIR, or pipe the data in",
                  temporary_directory(), cause));
}

}  // namespace

SpillFile::SpillFile() {
  std::string name = temporary_directory() + "/riskmin-XXXXXX";
  file_ = Descriptor(::mkostemp(name.data(), O_CLOEXEC));
  if (!file_.valid()) fail();
  ::unlink(name.c_str());
}

SpillFile::Place SpillFile::write(const Page& page) {
  const Place place{size_, page.rows(), page.entries(), page.values.empty(), !page.indices.empty()};
  const auto put = [&](const auto& part) {
    const std::size_t bytes = part.size() * sizeof(part[0]);
    if (!file_.write_all(part.data(), bytes)) fail();
    size_ += bytes;
  };
  put(page.starts);
  put(page.labels);
  put(page.values);
  put(page.indices);
  for (const auto part : Page::kOptionalParts) put(page.*part);
  return place;
}

std::size_t SpillFile::read(const Place& place, std::size_t first, std::size_t count, Tile& tile,
                            std::size_t slot, std::size_t used) const {
  std::uint64_t array = place.offset;
  // Reads a stretch of the next array, of `length` elements in all.
  const auto get = [&](auto* out, std::size_t from, std::size_t number, std::size_t length) {
    const auto bytes = static_cast<ssize_t>(number * sizeof(*out));
    const auto offset = static_cast<off_t>(array + (from * sizeof(*out)));
    if (::pread(file_.get(), out, static_cast<std::size_t>(bytes), offset) != bytes) fail();
    array += length * sizeof(*out);
  };
  std::array<std::uint32_t, kTileRows + 1> starts{};
  get(starts.data(), first, count + 1, place.rows + 1);
  get(&tile.labels[slot], first, count, place.rows);
  const std::size_t entries = starts[count] - starts[0];
  if (tile.value_storage.size() < used + entries) tile.value_storage.resize(used + entries);
  if (tile.index_storage.size() < used + entries) tile.index_storage.resize(used + entries);
  if (place.ones) {
    std::fill_n(tile.value_storage.data() + used, entries, 1.0);
  } else {
    get(tile.value_storage.data() + used, starts[0], entries, place.entries);
  }
  if (place.sparse) get(tile.index_storage.data() + used, starts[0], entries, place.entries);
  if (tile.weighted) get(&tile.weights[slot], first, count, place.rows);
  if (tile.extras.offsets) get(&tile.offsets[slot], first, count, place.rows);
  if (tile.extras.frequencies) get(&tile.frequencies[slot], first, count, place.rows);
  for (std::size_t i = 0; i < count; ++i) tile.sizes[slot + i] = starts[i + 1] - starts[i];
  return entries;
}

}  // namespace riskmin::detail
