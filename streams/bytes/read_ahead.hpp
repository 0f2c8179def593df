#pragma once

#include <oneapi/tbb/task_group.h>

#include <atomic>
#include <deque>
#include <exception>
#include <memory>

#include "streams/bytes/bytes.hpp"

namespace riskmin::detail {

/// Lets a spare thread of the arena go on reading and unpacking while the others learn, so that
/// whoever writes the pipe is not held up.
class ReadAhead final : public Bytes {
 public:
  explicit ReadAhead(std::unique_ptr<Bytes> inner) : inner_(std::move(inner)) {}
  ~ReadAhead() noexcept override { stop(); }

  std::optional<std::size_t> read(std::span<char> out, bool patient) override;
  /// Until the next `read`, a silence, or `most` bytes. Does nothing after only a little reading.
  void start(std::size_t most);
  void stop();
  /// Whether `read` has bytes that were taken from the writer already.
  bool holds_bytes() {
    stop();
    return !pieces_.empty();
  }

 private:
  void read_on(std::size_t most);

  std::unique_ptr<Bytes> inner_;
  std::size_t read_since_start_ = 0;
  bool started_ = false;
  std::atomic<bool> wanted_ = false;
  tbb::task_group_context context_{tbb::task_group_context::isolated};
  tbb::task_group task_{context_};

  // The task's, while it is started.
  std::deque<TextBuffer> pieces_;
  bool ended_ = false;
  std::exception_ptr failure_;
};

}  // namespace riskmin::detail
