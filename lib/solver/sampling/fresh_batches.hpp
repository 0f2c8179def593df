#pragma once

#include <cstdint>
#include <functional>

#include "lib/reduce/estimator.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/sampling/budgets.hpp"

namespace riskmin::detail {

/// The batches of the paper's methods: each is new, and is used for one step.
class FreshBatches {
 public:
  FreshBatches(Estimator& estimator, const Budgets& budgets, std::uint64_t first_size);

  /// Draws a batch of the current size and evaluates it. `x` gives the point, in a layout that may
  /// have grown with the samples. Throws `Halt` if less is left than the last batch had, as a step
  /// from a smaller batch would only add noise.
  void draw(const std::function<Span(const Layout&)>& x);
  /// Takes the batch as the one that later ones must not be smaller than.
  void accept() { accepted_size_ = moments_.value.count; }
  /// Raises the size to at least `size`, as far as the source allows. False if it stays the same.
  bool enlarge(double size);

  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] std::uint64_t samples() const { return samples_; }
  /// Of all samples so far, or of a whole finite sum.
  [[nodiscard]] double weight_seen() const { return weight_seen_; }
  /// Whether a budget or the end of a stream made the last batch smaller than its size.
  [[nodiscard]] bool cut_short() const { return cut_by_budget_ || estimator_.exhausted(); }

  /// Of the whole batch.
  [[nodiscard]] const Moments& moments() const { return moments_; }
  /// The part of it that can be visited again: all, unless it exceeded a stream's memory.
  [[nodiscard]] const Batch& kept() const { return kept_; }
  [[nodiscard]] bool all_kept() const { return kept_.size() >= moments_.value.count; }

  void transfer(Sections& sections) {
    sections("batches", 1, size_, draws_, samples_, weight_seen_, accepted_size_);
  }

 private:
  void read(std::uint64_t size, const std::function<Span(const Layout&)>& x);

  Estimator& estimator_;
  Budgets budgets_;
  std::uint64_t largest_;
  std::uint64_t size_;
  std::uint64_t draws_ = 0;
  std::uint64_t samples_ = 0;
  double weight_seen_;
  std::uint64_t accepted_size_;

  bool cut_by_budget_ = false;
  Batch kept_;
  Moments moments_;
  Moments part_;
};

}  // namespace riskmin::detail
