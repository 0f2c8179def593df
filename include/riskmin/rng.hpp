#pragma once

#include <Random123/threefry.h>

#include <cstddef>
#include <cstdint>
#include <limits>

namespace riskmin {

/// The random engine of one sample, for use with Boost.Random's or the standard distributions.
/// It is counter-based (Threefry; Salmon et al. 2011), so sample i is a pure function of
/// (seed, i) and can be drawn on any thread, and again.
class Rng {
 public:
  using result_type = std::uint64_t;

  Rng(std::uint64_t seed, std::uint64_t sample) : seed_(seed), sample_(sample) {}

  static constexpr result_type min() { return 0; }
  static constexpr result_type max() { return std::numeric_limits<result_type>::max(); }

  result_type operator()() {
    const std::size_t word = drawn_ % 4;
    if (word == 0) words_ = Cipher()({{sample_, drawn_ / 4, 0, 0}}, {{seed_, 0, 0, 0}});
    ++drawn_;
    return words_[word];
  }

 private:
  using Cipher = r123::Threefry4x64_R<13>;  // Twelve rounds pass BigCrush.

  std::uint64_t seed_;
  std::uint64_t sample_;
  std::uint64_t drawn_ = 0;
  Cipher::ctr_type words_{};
};

}  // namespace riskmin
