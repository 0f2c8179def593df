#pragma once

// Not public API: the hand-over behind the queues.

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <mutex>
#include <stdexcept>
#include <utility>

namespace riskmin::detail {

/// Many threads add to a container, and one takes all of it at a time. TBB's bounded queue has no
/// wait with a time limit, which a reader that must hear a stop needs.
template <class Container>
class Channel {
 public:
  explicit Channel(std::size_t capacity) : capacity_(capacity) {
    if (capacity == 0) throw std::invalid_argument("capacity must be at least 1");
  }

  template <class Add>
  bool push(const Add& add) {
    std::unique_lock lock(mutex_);
    room_.wait(lock, [&] { return closed_ || count_ < capacity_; });
    if (closed_) return false;
    add(waiting_);
    if (++count_ == 1) arrival_.notify_one();
    return true;
  }

  /// Swaps what is waiting with `empty`, after a short wait if there is nothing. False at the end.
  bool take(Container& empty) {
    std::unique_lock lock(mutex_);
    arrival_.wait_for(lock, std::chrono::milliseconds(20), [&] { return closed_ || count_ > 0; });
    std::swap(empty, waiting_);
    room_.notify_all();
    return std::exchange(count_, 0) > 0 || !closed_;
  }

  void close() {
    const std::scoped_lock lock(mutex_);
    closed_ = true;
    room_.notify_all();
    arrival_.notify_all();
  }

 private:
  std::size_t capacity_;
  std::mutex mutex_;
  std::condition_variable room_;
  std::condition_variable arrival_;
  Container waiting_;
  std::size_t count_ = 0;
  bool closed_ = false;
};

}  // namespace riskmin::detail
