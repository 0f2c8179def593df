#include "streams/spill_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <utility>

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

/// In bytes from the page's own start, of a row that has this many entries before it.
std::size_t position_in(const SpillFile::Place& place, std::size_t row, std::size_t entries) {
  const std::size_t entry =
      (place.ones ? 0 : sizeof(double)) + (place.sparse ? sizeof(std::int32_t) : 0);
  return ((place.rows + 1) * sizeof(std::uint32_t)) + (row * place.bytes_before_entries) +
         (entries * entry);
}

}  // namespace

SpillFile::SpillFile() {
  std::string name = temporary_directory() + "/riskmin-XXXXXX";
  file_ = Descriptor(::mkostemp(name.data(), O_CLOEXEC));
  if (!file_.valid()) fail();
  ::unlink(name.c_str());
}

// A page is its starts and then row after row, so that a run of rows takes two reads. A row is its
// label, its optional parts, its values and its indices.
SpillFile::Place SpillFile::write(const Page& page) {
  Place place{size_, page.rows(), sizeof(double), page.values.empty(), !page.indices.empty()};
  for (const auto part : Page::kOptionalParts)
    place.bytes_before_entries += (page.*part).empty() ? 0 : sizeof(double);
  buffer_.resize(position_in(place, page.rows(), page.starts.back()));
  char* to = buffer_.data();
  const auto put = [&to](const auto& part, std::size_t begin, std::size_t end) {
    if (part.empty()) return;
    std::memcpy(to, part.data() + begin, (end - begin) * sizeof(part[0]));
    to += (end - begin) * sizeof(part[0]);
  };
  put(page.starts, 0, page.rows() + 1);
  for (std::size_t i = 0; i < page.rows(); ++i) {
    put(page.labels, i, i + 1);
    for (const auto part : Page::kOptionalParts) put(page.*part, i, i + 1);
    put(page.values, page.starts[i], page.starts[i + 1]);
    put(page.indices, page.starts[i], page.starts[i + 1]);
  }
  if (!file_.write_all(buffer_.data(), buffer_.size())) fail();
  size_ += buffer_.size();
  return place;
}

std::size_t SpillFile::read(const Place& place, std::size_t first, std::size_t count, Tile& tile,
                            std::size_t slot, std::size_t used) const {
  const auto fetch = [&](void* out, std::size_t position, std::size_t bytes) {
    const ssize_t got =
        ::pread(file_.get(), out, bytes, static_cast<off_t>(place.offset + position));
    if (std::cmp_not_equal(got, bytes)) fail();
  };
  std::array<std::uint32_t, kTileRows + 1> starts{};
  fetch(starts.data(), first * sizeof(starts[0]), (count + 1) * sizeof(starts[0]));
  const std::size_t begin = position_in(place, first, starts[0]);
  const std::size_t bytes = position_in(place, first + count, starts[count]) - begin;
  if (tile.byte_storage.size() < bytes) tile.byte_storage.resize(bytes);
  fetch(tile.byte_storage.data(), begin, bytes);

  const std::size_t entries = starts[count] - starts[0];
  if (tile.value_storage.size() < used + entries) tile.value_storage.resize(used + entries);
  if (tile.index_storage.size() < used + entries) tile.index_storage.resize(used + entries);
  if (place.ones) std::fill_n(tile.value_storage.data() + used, entries, 1.0);
  const char* from = tile.byte_storage.data();
  const auto take = [&from](auto* out, std::size_t number) {
    std::memcpy(out, from, number * sizeof(*out));
    from += number * sizeof(*out);
  };
  for (std::size_t i = 0; i < count; ++i) {
    const std::uint32_t size = tile.sizes[slot + i] = starts[i + 1] - starts[i];
    take(&tile.labels[slot + i], 1);
    if (tile.weighted) take(&tile.weights[slot + i], 1);
    if (tile.extras.offsets) take(&tile.offsets[slot + i], 1);
    if (tile.extras.frequencies) take(&tile.frequencies[slot + i], 1);
    if (!place.ones) take(tile.value_storage.data() + used, size);
    if (place.sparse) take(tile.index_storage.data() + used, size);
    used += size;
  }
  return entries;
}

}  // namespace riskmin::detail
