#pragma once

#include <oneapi/tbb/task_group.h>

#include <exception>
#include <functional>
#include <utility>

namespace riskmin::detail {

/// Work that another thread of the caller's arena does meanwhile, or else the caller in `wait`.
class BackgroundTask {
 public:
  BackgroundTask() = default;
  BackgroundTask(const BackgroundTask&) = delete;
  BackgroundTask& operator=(const BackgroundTask&) = delete;
  // NOLINTNEXTLINE(bugprone-exception-escape): TBB throws only for a group that was not waited for.
  ~BackgroundTask() noexcept { group_.wait(); }

  /// The work before it has been waited for.
  void start(std::function<void()> work) {
    group_.run([this, work = std::move(work)] {
      try {
        work();
      } catch (...) {
        error_ = std::current_exception();
      }
    });
  }

  /// Throws what the work threw.
  void wait() {
    group_.wait();
    if (error_) std::rethrow_exception(std::exchange(error_, nullptr));
  }

 private:
  std::exception_ptr error_;
  // Isolated, so that cancelling the caller's tasks cannot drop the work.
  tbb::task_group_context context_{tbb::task_group_context::isolated};
  tbb::task_group group_{context_};
};

}  // namespace riskmin::detail
