#pragma once

#include <cstddef>
#include <utility>

namespace riskmin::detail {

/// An array that grows without a second copy of itself, and lies in large pages where the system
/// has them. Random access to millions of weights would otherwise wait on the page tables.
class ZeroedDoubles {
 public:
  ZeroedDoubles() = default;
  ZeroedDoubles(ZeroedDoubles&& other) noexcept
      : data_(std::exchange(other.data_, nullptr)), bytes_(std::exchange(other.bytes_, 0)) {}
  ZeroedDoubles& operator=(ZeroedDoubles&& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(bytes_, other.bytes_);
    return *this;
  }
  ~ZeroedDoubles();

  /// Makes room for at least this many. The new ones are 0. Throws `std::bad_alloc`.
  void reserve(std::size_t count);
  [[nodiscard]] double* data() const { return data_; }

 private:
  double* data_ = nullptr;
  std::size_t bytes_ = 0;
};

}  // namespace riskmin::detail
