#pragma once

#include <cassert>
#include <cstdint>
#include <vector>

#include "lib/models/layout.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// The paper's safeguard. A small batch overstates the gradient's length, and so passes the tests
/// too easily. The average of the last r gradients exposes that.
class Safeguard {
 public:
  Safeguard(int r, double gamma) : r_(static_cast<std::uint64_t>(r)), gamma_(gamma) {
    assert(r >= 1);
  }

  /// After a step along this gradient.
  void record(const Vec& gradient) {
    const std::uint64_t kept = r_ - 1;
    if (recent_.size() < kept) recent_.emplace_back();
    if (kept > 0) recent_[steps_ % kept] = gradient;
    ++steps_;
    ++steps_at_size_;
  }
  /// After the batch size has changed.
  void restart() { steps_at_size_ = 0; }
  [[nodiscard]] std::uint64_t steps() const { return steps_; }

  /// After r steps at one batch size: the average with this gradient, if it is shorter than gamma
  /// times the gradient, and otherwise null. It lasts until the next call.
  const Vec* short_average(const Vec& gradient) {
    if (steps_at_size_ < r_) return nullptr;
    average_ = gradient;
    for (const Vec& earlier : recent_) average_ += earlier;
    average_ /= static_cast<double>(r_);
    return average_.norm() < gamma_ * gradient.norm() ? &average_ : nullptr;
  }

  void grow(const Layout& from, const Layout& to) {
    for (Vec& gradient : recent_) detail::grow(gradient, from, to);
  }
  void transfer(Sections& sections) { sections("safeguard", 1, steps_, steps_at_size_, recent_); }

 private:
  std::uint64_t r_;
  double gamma_;
  std::uint64_t steps_ = 0;
  std::uint64_t steps_at_size_ = 0;
  std::vector<Vec> recent_;  ///< A ring of the last r - 1 gradients.
  Vec average_;
};

}  // namespace riskmin::detail
