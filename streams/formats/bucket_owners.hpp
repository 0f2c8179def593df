#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/prefetch.hpp"
#include "lib/samples/row_source.hpp"

namespace riskmin::detail {

/// The field that used each bucket of a hash table first, and if asked the feature's name.
///
/// One thread settles claims in the order of the rows. Parsers meanwhile ask which buckets are
/// taken, and claim only the others. They may hear late, which costs a claim that is turned down.
class BucketOwners {
 public:
  /// Which buckets are taken. It is cheap to copy, and any thread may ask.
  struct Taken {
    const std::atomic<std::uint64_t>* words = nullptr;

    bool operator()(std::size_t bucket) const {
      return ((words[bucket / kWordBits].load(std::memory_order_relaxed) >> (bucket % kWordBits)) &
              1U) != 0;
    }
    void prefetch(std::size_t bucket) const {
      if (words != nullptr) fetch_ahead(words + (bucket / kWordBits));
    }
  };

  BucketOwners(int bits, bool keeps_names);

  [[nodiscard]] Taken taken() const { return {taken_.data()}; }
  [[nodiscard]] bool keeps_names() const { return keeps_names_; }

  /// Asks for the memory that `take` will need.
  void prefetch(std::size_t bucket) const {
    taken().prefetch(bucket);
    fetch_ahead(&low_[bucket]);
  }
  /// Of a bucket that is free.
  void take(std::size_t bucket, Field field);
  /// Of a bucket that was just taken. Once the room for names is used up it does nothing.
  void name(std::size_t bucket, std::string_view name, bool product);

  /// 0 for a bucket that is free.
  [[nodiscard]] Field owner(std::size_t bucket) const;
  /// Of buckets in ascending order. A name that was not kept is empty.
  [[nodiscard]] std::vector<std::string> names(std::span<const std::size_t> buckets) const;

 private:
  static constexpr std::size_t kWordBits = 64;

  friend void transfer(Archive& archive, BucketOwners& owners);

  std::size_t size_;
  bool keeps_names_;
  std::vector<std::atomic<std::uint64_t>> taken_;
  /// The owners' low bytes. They come from `calloc`, so a table that stays empty takes no memory.
  std::unique_ptr<std::uint8_t[], void (*)(void*)> low_;
  std::vector<std::uint8_t> high_;  ///< Empty while all of them are 0.
  /// Bucket, length and name, back to back. Products have room of their own, as they are so many.
  std::array<std::string, 2> names_;
};

}  // namespace riskmin::detail
