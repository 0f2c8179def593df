#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <optional>
#include <utility>

#include "lib/models/model.hpp"
#include "lib/ranks/shards.hpp"
#include "lib/reduce/reduction.hpp"

namespace riskmin::detail {

class ReadingPauses;

struct EstimatorOptions {
  std::uint64_t seed = 0;
  std::size_t memory = 0;
  std::optional<double> max_epochs{};
  std::optional<std::uint64_t> max_calls{};
  ReadingPauses* pauses = nullptr;
  Communicator* communicator = nullptr;
  /// For a snapshot: it uses the samples that have arrived, and neither reads nor releases any.
  bool read_only = false;
};

/// Lets a run take a snapshot or write a checkpoint while it waits for a stream.
class ReadingPauses {
 public:
  /// Whether reading should pause.
  [[nodiscard]] virtual bool pending() = 0;
  /// Called before the last read ahead of the pause. Later requests wait for the next pause.
  virtual void begin() = 0;
  /// The pause itself, when the samples below `arrived` are there.
  virtual void run(std::uint64_t arrived) = 0;
  /// Called when a batch is complete, and the samples below `arrived` are there.
  virtual void end(std::uint64_t arrived) = 0;

 protected:
  ~ReadingPauses() = default;
};

/// All that a method sees of a problem: it names batches and gets estimates back. Any pass may
/// throw `Halt`.
class Estimator {
 public:
  Estimator(Model& model, const Interrupt& interrupt, const EstimatorOptions& options);

  [[nodiscard]] Layout layout() const { return model_.layout(); }
  [[nodiscard]] std::optional<std::uint64_t> population() const { return population_; }
  [[nodiscard]] bool has_gradient() const { return model_.has_gradient(); }
  [[nodiscard]] std::uint64_t seed() const { return options_.seed; }
  /// Of a finite sum; 0 otherwise.
  [[nodiscard]] double total_weight() const {
    return shards_ ? shards_->total_weight() : model_.samples().total_weight();
  }
  [[nodiscard]] bool one_shot() const { return model_.samples().one_shot(); }
  /// Samples [begin, end) in an order that differs for each `draw`.
  [[nodiscard]] Batch shuffled(std::uint64_t begin, std::uint64_t end, std::uint64_t draw,
                               std::uint64_t run = 1) const {
    const Batch range = own({begin, end});
    return {begin, end, Shuffle(range.size(), options_.seed, draw, run).from(range.begin)};
  }

  /// Makes samples below `end` available and returns how far it got. Short means that memory is
  /// full, or else `exhausted` says why. The layout may have grown.
  std::uint64_t acquire(std::uint64_t end);
  /// Gives up the samples below `begin`.
  void release(std::uint64_t begin) {
    if (shards_) {
      shards_->release(begin);
    } else if (!options_.read_only) {
      model_.samples().release(begin);
    }
  }
  /// Tells a `Monitor` that the samples below `end` have been evaluated.
  void reached(std::uint64_t end) const { interrupt_.reached(end); }
  /// Reads no more: `acquire` now gives only what has already arrived.
  void close() { closed_ = true; }
  /// Why a stream will give no more.
  [[nodiscard]] const std::optional<Halt>& exhausted() const { return exhausted_; }

  void moments(const Batch& batch, Span x, Moments& out, Form outer = Form::none);
  /// Each gradient's product with the direction. The paper counts it with the gradients, so it
  /// adds no evaluations.
  Welford along(Line& line);
  Welford value(Line& line, double step);

  /// For a user's objective: its values at several points, one after the other in `points`, on the
  /// same samples. `take(values, count)` gets `count` samples at a time, point after point.
  void tabulate(Span points, const Batch& batch,
                const std::function<void(Span, std::size_t)>& take);
  /// The same for a few calls, as one table: for each, the value and perhaps the gradient.
  std::vector<double> call(Span points, const Batch& batch, bool gradients);
  /// The same for points that each have a sample named for them, which must not be a stream's.
  /// With `mean_at_most`, a call's row also has its outputs, as in a `CallList`.
  std::vector<double> call_each(Span points, SampleIds samples, bool gradients = false);

  /// Stands in for the gradient that an objective lacks, in all passes.
  struct GradientSupply {
    /// Gives a batch's table as `call` would with gradients, by making calls of its own.
    std::function<std::vector<double>(Span x, const Batch&)> table{};
    double calls_per_sample = 1;
  };
  void supply_gradients(GradientSupply supply) { supply_ = std::move(supply); }
  /// For how many samples of a pass this many calls will pay.
  [[nodiscard]] std::uint64_t samples_for(std::uint64_t calls) const {
    if (!supply_.table) return calls;
    return static_cast<std::uint64_t>(static_cast<double>(calls) / supply_.calls_per_sample);
  }
  [[nodiscard]] std::uint64_t affordable_samples() const { return samples_for(calls_left()); }

  /// Null unless the model is built in, which the next six need.
  [[nodiscard]] ConvexModel* convex() const { return model_.convex(); }
  void hessian(const Batch& batch, Span x, Form form, bool stiffened, WeightedSum& out);
  void hessian_product(Line& line, WeightedSum& out);
  std::vector<InfluentialRows> influential_rows(const Batch& batch, Span x, Span chances);
  /// These two only serve the report, and count as no evaluations. See `ConvexModel`.
  HeldOutRows held_out(const Batch& batch, Span x, Span inverse_hessian = {});
  ColumnRanges ranges(const Batch& batch);
  /// Every rank gets all rows of the batch. It counts as no evaluations.
  void copy_rows(const Batch& batch, RowBlock& out);

  [[nodiscard]] std::uint64_t evaluations() const { return evaluations_; }
  /// Of a user's objective.
  [[nodiscard]] std::uint64_t calls() const { return calls_; }
  [[nodiscard]] std::uint64_t failed_calls() const;
  [[nodiscard]] std::uint64_t calls_left() const {
    const std::uint64_t taken = calls_ + reserved_calls_;
    return std::max(options_.max_calls.value_or(~std::uint64_t{0}), taken) - taken;
  }
  /// Keeps this many calls of the budget back, in place of any kept before.
  void reserve_calls(std::uint64_t count) { reserved_calls_ = count; }
  static Halt out_of_calls() { return {Status::max_calls, "the budget of calls is spent"}; }

  struct Counts {
    std::uint64_t evaluations = 0;
    std::uint64_t calls = 0;
    std::uint64_t failed_calls = 0;
  };
  /// What was spent before this estimator began.
  void set_counts(const Counts& counts);
  /// Counts evaluations against the budget of epochs, before they are made.
  void charge(std::uint64_t count);
  /// For the report at the end: no longer counted or limited.
  void stop_counting() { counting_ = false; }

  /// Null unless each rank has samples of its own.
  Shards* shards() { return shards_ ? &*shards_ : nullptr; }
  /// This rank's part, by its source's own numbers.
  [[nodiscard]] Batch own(const Batch& batch) const {
    return shards_ ? shards_->own(batch) : batch;
  }

 private:
  /// `work(leaf, sum)` over a batch, on all ranks. A user's objective is called at `x`.
  template <class Sum, class Work>
  void reduce(const Batch& batch, Form form, Span x, Sum& out, const Work& work);
  /// As `Communicator::reduce`, and with the count of failed calls.
  template <class Work, class Merge, class T = std::invoke_result_t<Work>>
  T over_ranks(const Work& work, const Merge& merge);
  /// `work(leaf, list)` for each `grain` samples of a batch. Every rank gets all lists.
  template <class List, class Work>
  void list_leaves(const Batch& batch, std::uint64_t grain, std::vector<List>& out,
                   const Work& work);
  /// Row after row: the values at `points` and, if `gradients`, those too, of all ranks' calls.
  std::vector<double> shared_calls(Span points, const Batch& batch, bool gradients,
                                   SampleIds own_samples = {});
  template <class Work>
  void on_line(Line& line, const Work& work);
  void spend_calls(std::uint64_t count);
  /// Counts evaluations and calls, or neither if one of their budgets would be exceeded.
  void charge_with_calls(std::uint64_t count);
  Filled fill(std::uint64_t end);
  [[nodiscard]] std::uint64_t grain(const Batch& batch, Form form = Form::none) const;

  Model& model_;
  const Interrupt& interrupt_;
  EstimatorOptions options_;
  Communicator* communicator_;  ///< Null unless there are several ranks.
  std::optional<Shards> shards_;
  std::optional<std::uint64_t> population_;
  Reduction reduction_;
  GradientSupply supply_;
  std::optional<Halt> exhausted_;
  std::uint64_t evaluations_ = 0;
  std::uint64_t calls_ = 0;
  std::uint64_t reserved_calls_ = 0;
  std::uint64_t lines_ = 0;  ///< The number of the line that was passed over last.
  std::uint64_t failed_before_ = 0;
  std::uint64_t failed_on_all_ranks_ = 0;
  bool counting_ = true;
  bool closed_ = false;
};

}  // namespace riskmin::detail
