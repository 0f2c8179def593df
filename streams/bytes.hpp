#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <span>

namespace riskmin::detail {

/// Bytes that never keep a reader waiting for long.
class Bytes {
 public:
  Bytes() = default;
  Bytes(const Bytes&) = delete;
  Bytes& operator=(const Bytes&) = delete;
  virtual ~Bytes() = default;

  /// How many bytes were put in `out`, or nothing at the end. Gives 0 if none are ready, after a
  /// short wait if `patient`. Throws `InputError` with the cause.
  virtual std::optional<std::size_t> read(std::span<char> out, bool patient) = 0;
};

/// From a descriptor that someone else owns.
std::unique_ptr<Bytes> descriptor_bytes(int descriptor);

}  // namespace riskmin::detail
