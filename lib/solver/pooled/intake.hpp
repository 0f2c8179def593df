#pragma once

#include <cstdint>
#include <optional>

#include "lib/solver/controller.hpp"
#include "lib/solver/pooled/state.hpp"

namespace riskmin::detail {

/// Brings new samples into the window and takes their statistics before they are learned from.
class Intake {
 public:
  Intake(Estimator& estimator, const Options& options, PooledState& state)
      : estimator_(estimator), options_(options), state_(state) {}

  /// Asks the source for samples below `end`, unless some are still waiting.
  void request(std::uint64_t end);
  /// Evaluates what was requested. After a `Halt` it can be called again and carries on.
  void take_in();
  /// Forgets the requested samples that are not evaluated yet.
  void cut_short() { batch_.end = done_; }

  /// The window in an order whose every beginning is a fair sample.
  [[nodiscard]] Batch shuffled_window() const;
  /// The window in the order that is fastest to read.
  [[nodiscard]] Batch window() const;
  /// The samples of the last `take_in`.
  [[nodiscard]] const Batch& batch() const { return batch_; }
  [[nodiscard]] const Moments& moments() const { return fresh_; }

  [[nodiscard]] bool pending() const { return pending_; }
  [[nodiscard]] bool memory_full() const { return memory_full_; }
  /// Whether the source gave less than was asked because it has no more.
  [[nodiscard]] bool source_over() const { return source_over_; }
  /// Whether x had to move back for this batch.
  [[nodiscard]] bool retreated() const { return retreated_; }

 private:
  [[nodiscard]] Batch ordered(std::uint64_t begin, std::uint64_t end) const;
  void follow_layout();
  void resmooth();
  void evaluate();
  [[nodiscard]] bool misleading_start();
  void retreat();
  void restart_at(const Vec& x);

  Estimator& estimator_;
  const Options& options_;
  PooledState& state_;
  bool pending_ = false;
  bool memory_full_ = false;
  bool source_over_ = false;
  bool retreated_ = false;
  bool window_stale_ = false;
  std::uint64_t arrived_ = 0;
  Batch batch_;
  std::uint64_t done_ = 0;
  Moments probe_;  ///< The first of the batch, with outer products.
  Moments fresh_;
  Moments part_;
};

bool fits_full_matrices(const Layout& layout, const Options& options);

}  // namespace riskmin::detail
