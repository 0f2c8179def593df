#include "lib/ranks/zero_runs.hpp"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kWord = sizeof(double);

/// How many words at the start are all zero, or all not.
std::uint32_t run_at(std::string_view bytes, bool of_zeros) {
  const std::size_t most =
      std::min<std::size_t>(bytes.size() / kWord, std::numeric_limits<std::uint32_t>::max());
  std::uint32_t count = 0;
  for (std::uint64_t word = 0; count < most; ++count) {
    std::memcpy(&word, bytes.data() + (count * kWord), kWord);
    if ((word == 0) != of_zeros) break;
  }
  return count;
}

}  // namespace

// What is left after the last stretch is shorter than a word.
std::string without_zero_runs(std::string_view bytes) {
  std::string packed;
  packed.reserve(bytes.size() + kWord);
  while (bytes.size() >= kWord) {
    const std::uint32_t zeros = run_at(bytes, true);
    bytes.remove_prefix(zeros * kWord);
    const std::uint32_t others = run_at(bytes, false);
    for (const std::uint32_t count : {zeros, others})
      packed.append(reinterpret_cast<const char*>(&count), sizeof count);
    packed += bytes.substr(0, others * kWord);
    bytes.remove_prefix(others * kWord);
  }
  packed += bytes;
  return packed;
}

std::string with_zero_runs(std::string_view packed) {
  std::string bytes;
  bytes.reserve(packed.size());
  while (packed.size() >= kWord) {
    std::uint32_t zeros = 0;
    std::uint32_t others = 0;
    Archive archive(packed);
    archive(zeros, others);
    archive.expect(others, kWord);
    bytes.append(zeros * kWord, '\0');
    bytes += archive.unread().substr(0, others * kWord);
    packed = archive.unread().substr(others * kWord);
  }
  bytes += packed;
  return bytes;
}

}  // namespace riskmin::detail
