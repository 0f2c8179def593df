#pragma once

#include <cstddef>
#include <exception>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "riskmin/detail/samples.hpp"
#include "streams/bytes/text_buffer.hpp"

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

/// From memory that someone else owns.
std::unique_ptr<Bytes> memory_bytes(std::string_view text);

/// `first`, then `rest` unless that is null.
std::unique_ptr<Bytes> joined(std::string first, std::unique_ptr<Bytes> rest);

/// Reads on while `undecided` says so of what has come, then puts it all back and returns a copy.
std::string peek(std::unique_ptr<Bytes>& bytes,
                 const std::function<bool(std::string_view)>& undecided, const KeepReading& keep);

/// Whether more bytes could still make `start` begin with `magic`.
inline bool may_become(std::string_view start, std::string_view magic) {
  return start.size() < magic.size() && magic.starts_with(start);
}

/// Undoes gzip, bzip2, xz or zstd if the first bytes say so.
std::unique_ptr<Bytes> decompressed(std::unique_ptr<Bytes> bytes, const KeepReading& keep);

/// UTF-8 with no byte-order mark and with \n for every kind of line end.
std::unique_ptr<Bytes> decoded(std::unique_ptr<Bytes> bytes, std::string encoding,
                               const KeepReading& keep);

/// The base of layers that turn one stream of bytes into another.
class Transformed : public Bytes {
 public:
  explicit Transformed(std::unique_ptr<Bytes> inner) : inner_(std::move(inner)) {}
  std::optional<std::size_t> read(std::span<char> out, bool patient) final;

 protected:
  /// Moves both spans past what it consumed and produced. Throws `InputError` with the cause.
  virtual void transform(std::span<char>& in, std::span<char>& out) = 0;
  /// Throws if the input may not end here, with this much of it left over.
  virtual void finish(std::size_t left) = 0;

 private:
  std::unique_ptr<Bytes> inner_;
  TextBuffer buffer_;
  std::size_t used_ = 0;
  std::exception_ptr failure_;
};

}  // namespace riskmin::detail
