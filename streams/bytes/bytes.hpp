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

/// From a function that gives one piece after another, and an empty one at the end. A piece lasts
/// until the next call. The reader waits for as long as a call takes.
std::unique_ptr<Bytes> piecewise_bytes(std::function<std::string_view()> next);

/// `first`, then `rest` unless that is null.
std::unique_ptr<Bytes> joined(std::string first, std::unique_ptr<Bytes> rest);

/// No bytes, only an `InputError` with this cause.
std::unique_ptr<Bytes> failing(std::string cause);

/// Reads on while `undecided` says so of what has come, then puts it all back and returns a copy.
/// An `InputError` is put back too, so it comes after the same bytes however far this looked.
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
  /// The room that `transform` and `finish` get, however little the reader asks for. A decoder
  /// writes whole characters, and one byte of some encodings stands for several.
  static constexpr std::size_t kLeastRoom = 256;

  /// Moves both spans past what it consumed and produced. Doing neither asks for more input.
  /// Throws `InputError` with the cause.
  virtual void transform(std::span<char>& in, std::span<char>& out) = 0;
  /// Writes what was held back. Throws if the input may not end here, with `left` bytes unused.
  virtual void finish(std::size_t left, std::span<char>& out) = 0;

 private:
  std::optional<std::size_t> produce(std::span<char> out, bool patient);

  std::unique_ptr<Bytes> inner_;
  TextBuffer buffer_;
  std::size_t used_ = 0;
  TextBuffer surplus_;  ///< Output that a small read had no room for.
  bool finished_ = false;
  std::exception_ptr failure_;
};

}  // namespace riskmin::detail
