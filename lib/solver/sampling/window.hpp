#pragma once

#include <cstdint>

#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"

namespace riskmin::detail {

/// The samples [begin, end) that can still be revisited, and counts of all that were drawn.
struct Window {
  std::uint64_t begin = 0;
  std::uint64_t end = 0;
  Moments moments{};     ///< At the current x.
  bool stale = false;    ///< Whether x or the loss has changed since the moments were taken.
  Welford first_risk{};  ///< The losses of the first batch, at the start.
  std::uint64_t batches = 0;
  std::uint64_t last_batch_size = 0;
  double weight_seen = 0;
  // Of all rows with frequencies: their squared weights, and those of the repeated rows.
  double squares_seen = 0;
  double repeated_squares_seen = 0;

  /// How many times larger the effective sample size is with each row repeated.
  [[nodiscard]] double repeats() const {
    return repeated_squares_seen > 0 ? squares_seen / repeated_squares_seen : 1;
  }
  [[nodiscard]] std::uint64_t size() const { return end - begin; }
  [[nodiscard]] double weight() const { return moments.value.weight; }

  void clear() {
    begin = end;
    moments.reset(moments.gradient.size());
  }

  void transfer(Sections& sections) {
    sections("window", 1, begin, end, moments, first_risk, batches, last_batch_size, weight_seen,
             stale);
    if (sections.reading() ? sections.has("frequencies") : squares_seen > 0)
      sections("frequencies", 1, squares_seen, repeated_squares_seen);
    Archive::require(begin <= end);
  }
};

}  // namespace riskmin::detail
