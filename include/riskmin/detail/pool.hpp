#pragma once

// Not public API.

#include <memory>
#include <mutex>
#include <vector>

namespace riskmin::detail {

/// Lends objects and takes them back, buffers intact. Thread-local storage would not do: a user's
/// objective may wait on TBB work of its own, and its thread then starts another leaf.
template <class T>
class Pool {
  struct GiveBack {
    Pool* pool = nullptr;
    void operator()(T* item) const {
      const std::scoped_lock lock(pool->mutex_);
      pool->idle_.emplace_back(item);
    }
  };

 public:
  using Loan = std::unique_ptr<T, GiveBack>;

  Loan borrow() {
    const std::scoped_lock lock(mutex_);
    if (idle_.empty()) {
      idle_.reserve(++made_);  // So that giving back cannot throw.
      idle_.push_back(std::make_unique<T>());
    }
    Loan loan(idle_.back().release(), GiveBack{this});
    idle_.pop_back();
    return loan;
  }

 private:
  std::mutex mutex_;
  std::vector<std::unique_ptr<T>> idle_;
  std::size_t made_ = 0;
};

}  // namespace riskmin::detail
