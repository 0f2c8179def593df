#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "riskmin/detail/pool.hpp"
#include "streams/bytes/read_ahead.hpp"
#include "streams/bytes/text_buffer.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

/// Cuts bytes into stretches of whole records and parses them in parallel.
class RecordReader {
 public:
  explicit RecordReader(std::unique_ptr<Bytes> bytes) : bytes_(std::move(bytes)) {}

  /// Reads on without consuming anything, to look at the beginning. Waits briefly.
  void read_ahead();
  void drop(std::size_t bytes) { pending_.drop_front(bytes); }
  [[nodiscard]] std::string_view ahead() const { return pending_.text(); }

  /// Hands over what has arrived, in order, until `take` returns false; a few more stretches that
  /// were under way follow. Waits briefly if nothing has arrived. Unless `may_read`, only what was
  /// read ahead counts.
  void pump(const Parser& parser, const std::function<bool(Parsed&)>& take, bool may_read);

  /// For the time until the next `pump`: see `ReadAhead`.
  void idle(std::size_t most_bytes) { bytes_.start(most_bytes); }
  void rest() { bytes_.stop(); }
  bool holds_bytes() { return !ended_ && bytes_.holds_bytes(); }

  /// Whether the bytes have ended; `done` once they are all handed over too.
  [[nodiscard]] bool ended() const { return ended_; }
  [[nodiscard]] bool done() const { return ended_ && pending_.size() == 0; }
  /// Why they ended early, if so.
  [[nodiscard]] const std::string& error() const { return error_; }

 private:
  bool read_more(std::size_t most, bool patient);
  /// Takes a part of the first `whole` bytes, which are records. False if they are one stretch.
  bool next_part(const Parser& parser, std::size_t whole, TextBuffer& out);
  /// False if no whole record is there yet.
  [[gnu::noinline]] bool next_stretch(const Parser& parser, bool may_read, bool patient,
                                      TextBuffer& out);
  /// Neither is inlined, so that a profile can tell this parallel part from the serial ones.
  [[gnu::noinline]] std::shared_ptr<Parsed> parse_stretch(const Parser& parser,
                                                          std::string_view text);

  ReadAhead bytes_;
  TextBuffer pending_;
  std::size_t shown_ = 0;      ///< Of `pending_`, to the parser.
  bool looked_ahead_ = false;  ///< Whether `pending_` may hold far more than one stretch.
  bool ended_ = false;
  std::string error_;
  Pool<Parsed> drafts_;
  Pool<TextBuffer> buffers_;
};

}  // namespace riskmin::detail
