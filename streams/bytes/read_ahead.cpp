#include "streams/bytes/read_ahead.hpp"

#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <thread>
#include <utility>

namespace riskmin::detail {
namespace {

constexpr std::size_t kPiece = std::size_t{256} << 10U;

}  // namespace

std::optional<std::size_t> ReadAhead::read(std::span<char> out, bool patient) {
  stop();
  std::optional<std::size_t> size;
  if (!pieces_.empty()) {
    size = pieces_.front().text().copy(out.data(), out.size());
    pieces_.front().drop_front(*size);
    if (pieces_.front().size() == 0) pieces_.pop_front();
  } else if (failure_) {
    std::rethrow_exception(failure_);
  } else if (!ended_) {
    size = inner_->read(out, patient);
    ended_ = !size;
  }
  read_since_start_ += size.value_or(0);
  return size;
}

void ReadAhead::start(std::size_t most) {
  // Learning from some text takes a fraction of the time that it takes to write it.
  most = std::min(most, std::exchange(read_since_start_, 0) / 4);
  // With no other thread the task would never run, and could not be waited for from another arena.
  const bool alone =
      tbb::this_task_arena::max_concurrency() == 1 ||
      tbb::global_control::active_value(tbb::global_control::max_allowed_parallelism) == 1;
  if (started_ || most < 4 * kPiece || alone) return;
  started_ = wanted_ = true;
  task_.run([this, most, learner = std::this_thread::get_id()] {
    if (std::this_thread::get_id() != learner) read_on(most);
  });
}

void ReadAhead::stop() {
  wanted_ = false;
  if (std::exchange(started_, false)) task_.wait();
}

void ReadAhead::read_on(std::size_t most) {
  try {
    while (wanted_ && !ended_ && !failure_ && pieces_.size() <= most / kPiece) {
      if (pieces_.empty() || pieces_.back().size() == kPiece) pieces_.emplace_back();
      TextBuffer& piece = pieces_.back();
      const auto size = inner_->read(piece.room(kPiece - piece.size()), true);
      piece.resize(piece.size() + size.value_or(0));
      ended_ = !size;
      if (size == 0) break;
    }
  } catch (...) {
    failure_ = std::current_exception();
  }
  if (!pieces_.empty() && pieces_.back().size() == 0) pieces_.pop_back();
}

}  // namespace riskmin::detail
