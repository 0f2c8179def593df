#pragma once

#include <unistd.h>

#include <cerrno>
#include <cstddef>
#include <string>
#include <system_error>
#include <utility>

namespace riskmin::detail {

inline std::string last_system_error() { return std::generic_category().message(errno); }

/// Owns a file descriptor.
class Descriptor {
 public:
  explicit Descriptor(int number = -1) : number_(number) {}
  Descriptor(Descriptor&& other) noexcept : number_(std::exchange(other.number_, -1)) {}
  Descriptor& operator=(Descriptor&& other) noexcept {
    std::swap(number_, other.number_);
    return *this;
  }
  ~Descriptor() {
    if (valid()) ::close(number_);
  }

  [[nodiscard]] int get() const { return number_; }
  [[nodiscard]] bool valid() const { return number_ >= 0; }

  /// False on failure, with the cause in errno.
  [[nodiscard]] bool write_all(const void* data, std::size_t size) const {
    for (const auto* next = static_cast<const char*>(data); size > 0;) {
      const ssize_t written = ::write(number_, next, size);
      if (written < 0 && errno == EINTR) continue;
      if (written < 0) return false;
      next += written;
      size -= static_cast<std::size_t>(written);
    }
    return true;
  }

 private:
  int number_;
};

}  // namespace riskmin::detail
