#pragma once

#include <cstdint>
#include <optional>

#include "lib/solver/methods/pooled/state.hpp"

namespace riskmin::detail {

/// Draws the pooled method's next batch, and takes its statistics before it is learned from.
class Sampler {
 public:
  explicit Sampler(PooledState& state) : state_(state) {}

  /// Adds a batch to the window. After a `Halt` it can be called again, and carries on.
  void draw();

  /// Why no batch will follow the one in the window, once that is known.
  [[nodiscard]] const std::optional<Halt>& ending() const { return ending_; }
  /// Draws no more, and drops the samples that were requested but are not evaluated yet.
  void end_with(const Halt& reason);

  /// Whether the next batch is the last, and will be held out to find the risk of this window's x.
  [[nodiscard]] bool held_out_batch_follows() const;

  struct Drawn {
    Batch samples;
    Moments moments;          ///< At the x that it was drawn at.
    double earlier_size = 0;  ///< The effective size of all samples before it.
    /// Their gradients' variance, summed over the entries, as they were fitted.
    double earlier_variance = 0;
    TrainingLoss training_loss;  ///< Theirs, at the x that it was drawn at.
    bool held_out = false;
    bool filled_memory = false;
    bool made_x_retreat = false;
  };
  /// The last batch.
  [[nodiscard]] const Drawn& batch() const { return batch_; }

 private:
  [[nodiscard]] NextBatch plan() const;
  void request(std::uint64_t end);
  void hand_over_if_wide() const;
  [[nodiscard]] std::uint64_t first_part_of_last_batch(std::uint64_t end);
  void restart_at(const Vec& x);
  void evaluate();
  [[nodiscard]] bool x_is_far_worse_than_zero();
  void retreat();
  void look_at_rows();
  void add_to_window();
  void record_statistics();
  [[nodiscard]] std::optional<Halt> reason_to_end(const NextBatch& planned) const;

  PooledState& state_;
  std::optional<Halt> ending_;
  bool pending_ = false;  ///< Whether the batch is requested, and not yet in the window.
  bool source_ended_ = false;
  std::uint64_t end_of_held_out_ = 0;  ///< Of an endless source, once those samples are kept back.
  Drawn batch_;
  std::uint64_t evaluated_ = 0;  ///< The batch's samples below this are in its moments.
  Moments probe_;                ///< Of its first samples, with outer products.
  Moments scratch_;
};

}  // namespace riskmin::detail
