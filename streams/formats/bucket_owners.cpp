#include "streams/formats/bucket_owners.hpp"

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <new>

namespace riskmin::detail {
namespace {

/// About a million names. Frequent features, which can have large weights, come early.
constexpr std::size_t kRoomForNames = std::size_t{16} << 20U;
constexpr std::size_t kLongestKeptName = 200;
constexpr std::size_t kNameHeader = sizeof(std::uint32_t) + 1;

/// Cuts between two characters.
std::string shortened_name(std::string_view name) {
  if (name.size() <= kLongestKeptName) return std::string(name);
  std::size_t size = kLongestKeptName;
  while (size > 0 && (static_cast<unsigned char>(name[size]) & 0xC0U) == 0x80) --size;
  return std::string(name.substr(0, size)) + "...";
}

}  // namespace

BucketOwners::BucketOwners(int bits, bool keeps_names)
    : size_(std::size_t{1} << static_cast<unsigned>(bits)),
      keeps_names_(keeps_names),
      taken_((size_ + kWordBits - 1) / kWordBits),
      low_(static_cast<std::uint8_t*>(std::calloc(size_, 1)), std::free) {
  if (!low_) throw std::bad_alloc();
}

void BucketOwners::take(std::size_t bucket, Field field) {
  std::atomic<std::uint64_t>& word = taken_[bucket / kWordBits];
  word.store(word.load(std::memory_order_relaxed) | (std::uint64_t{1} << (bucket % kWordBits)),
             std::memory_order_relaxed);
  low_[bucket] = static_cast<std::uint8_t>(field);
  if (const auto high = static_cast<std::uint8_t>(field >> 8U); high != 0) {
    high_.resize(size_);
    high_[bucket] = high;
  }
}

Field BucketOwners::owner(std::size_t bucket) const {
  if (bucket >= size_) return 0;
  return static_cast<Field>(low_[bucket] + (high_.empty() ? 0 : high_[bucket] << 8U));
}

void BucketOwners::name(std::size_t bucket, std::string_view name, bool product) {
  std::string& list = names_[product ? 1 : 0];
  const std::string kept = shortened_name(name);
  if (list.size() + kNameHeader + kept.size() > kRoomForNames) return;
  list.reserve(kRoomForNames);  // Pages count only once they are written, and nothing is copied.
  const auto number = std::bit_cast<std::array<char, 4>>(static_cast<std::uint32_t>(bucket));
  list.append(number.data(), number.size()).append(1, static_cast<char>(kept.size())).append(kept);
}

std::vector<std::string> BucketOwners::names(std::span<const std::size_t> buckets) const {
  std::vector<std::string> found(buckets.size());
  for (std::string_view rest : names_) {
    while (rest.size() >= kNameHeader) {
      std::uint32_t bucket = 0;
      std::memcpy(&bucket, rest.data(), sizeof bucket);
      const std::string_view name =
          rest.substr(kNameHeader, static_cast<unsigned char>(rest[sizeof bucket]));
      const auto place = std::ranges::lower_bound(buckets, bucket);
      if (place != buckets.end() && *place == bucket)
        found[static_cast<std::size_t>(place - buckets.begin())] = name;
      rest.remove_prefix(kNameHeader + name.size());
    }
  }
  return found;
}

// Each word of `taken_` that is not 0 is followed by the owners of its buckets.
void transfer(Archive& archive, BucketOwners& owners) {
  constexpr std::size_t kBits = BucketOwners::kWordBits;
  std::vector<std::uint32_t> places;
  for (std::uint32_t k = 0; k < owners.taken_.size(); ++k) {
    if (owners.taken_[k] != 0) places.push_back(k);
  }
  archive(places, owners.names_[0], owners.names_[1]);
  for (const std::size_t place : places) {
    Archive::require(place < owners.taken_.size());
    std::uint64_t word = owners.taken_[place];
    archive(word);
    const auto each_bucket = [&](const auto& visit) {
      std::size_t k = 0;
      for (std::uint64_t rest = word; rest != 0; rest &= rest - 1)
        visit(k++, (place * kBits) + static_cast<std::size_t>(std::countr_zero(rest)));
    };
    std::array<Field, kBits> fields{};
    each_bucket([&](std::size_t k, std::size_t bucket) { fields[k] = owners.owner(bucket); });
    archive.bytes(fields.data(), sizeof(Field) * static_cast<std::size_t>(std::popcount(word)));
    if (!archive.reading()) continue;
    each_bucket([&](std::size_t k, std::size_t bucket) {
      Archive::require(bucket < owners.size_);
      owners.take(bucket, fields[k]);
    });
  }
}

}  // namespace riskmin::detail
