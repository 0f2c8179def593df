#pragma once

#include <atomic>
#include <cstddef>

#include "lib/models/model.hpp"
#include "riskmin/detail/samples.hpp"

namespace riskmin::detail {

/// A user's objective: one call gives one sample's value and gradient.
class FunctionModel final : public Model {
 public:
  FunctionModel(SampleFunction& function, std::size_t dimension);

  Samples& samples() override { return function_.samples(); }
  [[nodiscard]] Layout layout() const override { return {.inputs = dimension_}; }
  [[nodiscard]] std::uint64_t grain() const override;

  void moments(Span x, Form outer, const Leaf& leaf, Moments& out) const override;
  void along(const Line& line, const Leaf& leaf, Welford& out) const override;
  void value(const Line& line, double step, const Leaf& leaf, Welford& out) const override;

  [[nodiscard]] bool has_gradient() const override { return function_.has_gradient(); }
  FunctionModel* function() override { return this; }

  /// `values[k * ids.size() + i]` becomes sample i's value at the k-th of the points.
  void tabulate(Span points, SampleIds ids, std::uint64_t seed, const Interrupt& interrupt,
                double* values) const;
  [[nodiscard]] std::uint64_t failed_calls() const { return failed_; }

 private:
  /// The one place that calls the objective.
  void call(Span x, SampleIds ids, std::uint64_t seed, const Interrupt& interrupt, double* values,
            double* gradients) const;
  /// Leaves values in the scratch, and gradients as the rows of its tile.
  void evaluate(Span x, SampleIds ids, const Leaf& leaf) const;

  SampleFunction& function_;
  std::size_t dimension_;
  std::size_t tile_rows_;
  /// Decides only where calls run, never what is summed in which order.
  mutable std::atomic<bool> slow_;
  mutable std::atomic<std::uint64_t> failed_ = 0;
};

}  // namespace riskmin::detail
