#pragma once

// Not public API. Eigen adds a vector's entries in an order that depends on its address, so an
// objective gets aligned vectors, and its bits do not depend on the buffer that a call came in.

#include <algorithm>
#include <cstdint>
#include <span>

#include "riskmin/vector.hpp"

namespace riskmin::detail {

class Aligned {
 public:
  /// The entries themselves if they are aligned, or else a copy that lasts until the next use.
  std::span<const double> copy_of(std::span<const double> entries) {
    if (is_aligned(entries)) return entries;
    std::ranges::copy(entries, room_for(entries.size()));
    return {room_.data(), entries.size()};
  }

  /// Returns `fill(pointer)`, and leaves what it wrote in `entries`, which are zero.
  template <class Fill>
  double filling(std::span<double> entries, const Fill& fill) {
    double* out = entries.data();
    if (!is_aligned(entries)) std::fill_n(out = room_for(entries.size()), entries.size(), 0.0);
    const double result = fill(out);
    if (out != entries.data()) std::copy_n(out, entries.size(), entries.data());
    return result;
  }

 private:
  /// Two entries have the same sum in any order.
  static bool is_aligned(std::span<const double> entries) {
    return entries.size() <= 2 ||
           reinterpret_cast<std::uintptr_t>(entries.data()) % std::max(1, EIGEN_MAX_ALIGN_BYTES) ==
               0;
  }
  double* room_for(std::size_t size) {
    room_.resize(static_cast<Eigen::Index>(size));
    return room_.data();
  }

  Vector room_;
};

}  // namespace riskmin::detail
