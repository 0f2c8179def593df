#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <utility>

#include "riskmin/detail/channel.hpp"
#include "riskmin/rows.hpp"
#include "riskmin/sources.hpp"

namespace riskmin {

/// A one-shot source for `minimize` that any number of threads can feed.
template <class Sample>
class Queue final : public detail::Held<Sample> {
 public:
  explicit Queue(std::size_t capacity = 4096) : channel_(capacity) {}

  /// Waits while the queue is full. False once it is closed, which the end of its run also does.
  bool push(Sample sample) {
    return channel_.push(
        [&](std::deque<Sample>& waiting) { waiting.push_back(std::move(sample)); });
  }
  /// Ends the stream after what has been pushed.
  void close() { channel_.close(); }

 private:
  detail::Arrival next(std::deque<Sample>& held) override {
    if (taken_.empty() && !channel_.take(taken_)) return detail::Arrival::end;
    if (taken_.empty()) return detail::Arrival::not_yet;
    held.push_back(std::move(taken_.front()));
    taken_.pop_front();
    return detail::Arrival::sample;
  }
  [[nodiscard]] bool has_arrived() const override { return !taken_.empty(); }
  void finish() override { close(); }

  detail::Channel<std::deque<Sample>> channel_;
  std::deque<Sample> taken_;
};

/// The same for labelled rows and `fit`. Labels are numbers.
class RowQueue {
 public:
  struct Shape {
    /// 0 for sparse rows, which may bring new columns at any time.
    std::size_t dense_features = 0;
    bool weighted = false;
    std::size_t capacity = 4096;  ///< In rows.
    /// If known: labels 0, 1, 2... below this are classes, also before a row has shown them.
    std::size_t classes = 0;
    bool has_offsets = false;
    bool has_frequencies = false;
  };

  explicit RowQueue(const Shape& shape);

  /// Copies the row. Waits while the queue is full, and returns false once it is closed. Throws
  /// `InputError` for a row that is malformed or not finite, and the run goes on without it.
  bool push(const Row& row);
  void close();
  [[nodiscard]] Rows rows() const { return rows_; }

 private:
  Rows rows_;
};

}  // namespace riskmin
