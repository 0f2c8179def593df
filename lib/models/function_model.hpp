#pragma once

#include <atomic>
#include <cstddef>
#include <memory>

#include "lib/models/model.hpp"
#include "riskmin/detail/samples.hpp"

namespace riskmin::detail {

/// A user's objective: one call gives one sample's value and gradient.
class FunctionModel final : public Model {
 public:
  FunctionModel(SampleFunction& function, std::size_t dimension, std::size_t outputs = 0);

  Samples& samples() override { return function_.samples(); }
  [[nodiscard]] Layout layout() const override { return {.inputs = dimension_}; }
  [[nodiscard]] std::uint64_t grain() const override;

  void moments(Span x, Form outer, const Leaf& leaf, Moments& out) const override;
  void along(const Line& line, const Leaf& leaf, Welford& out) const override;
  void value(const Line& line, double step, const Leaf& leaf, Welford& out) const override;

  [[nodiscard]] bool has_gradient() const override { return function_.has_gradient(); }
  FunctionModel* function() override { return this; }

  /// Call k * batch.size() + i is sample i at the k-th of the points. This makes calls `first` to
  /// `end`, and gives a row for each, as in a `CallList`, with gradients if asked for. If there are
  /// `own_samples`, the batch has one sample, and each point's own takes its place.
  [[nodiscard]] std::vector<double> tabulate(Span points, const Batch& batch, std::size_t first,
                                             std::size_t end, bool gradients, std::uint64_t seed,
                                             const Interrupt& interrupt,
                                             SampleIds own_samples) const;

  struct EndReplay {
    void operator()(FunctionModel* model) const { model->table_ = {}; }
  };
  /// While the result lives, passes call nothing and read this table instead. It comes from
  /// `tabulate`, for a batch that starts at sample `begin`.
  [[nodiscard]] std::unique_ptr<FunctionModel, EndReplay> replay(Span table, std::uint64_t begin) {
    table_ = table;
    table_begin_ = begin;
    return std::unique_ptr<FunctionModel, EndReplay>(this);
  }

  static void point_on(const Line& line, double step, std::vector<double>& point);
  [[nodiscard]] std::uint64_t failed_calls() const { return failed_; }

 private:
  // The two places that call the objective.
  void call(const CallList& calls, const Interrupt& interrupt) const;
  void call(Span x, SampleIds ids, std::uint64_t seed, const Interrupt& interrupt, double* values,
            double* gradients) const;
  /// Notes how long a number of calls took since `start`.
  void time(std::size_t calls, double start, const Interrupt& interrupt) const;
  /// Leaves values in the scratch, and gradients as the rows of its tile.
  void evaluate(Span x, std::uint64_t position, SampleIds ids, const Leaf& leaf) const;

  SampleFunction& function_;
  std::size_t dimension_;
  std::size_t outputs_;
  std::size_t tile_rows_;
  Span table_;
  std::uint64_t table_begin_ = 0;
  /// Decides only where calls run, never what is summed in which order.
  mutable std::atomic<bool> slow_;
  mutable std::atomic<std::uint64_t> failed_ = 0;
};

}  // namespace riskmin::detail
