#pragma once

// The pooled method's part for a penalty that is learned from the data.

#include <optional>
#include <vector>

#include "lib/reduce/estimator.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/prior/feature_priors.hpp"
#include "lib/solver/prior/scales.hpp"

namespace riskmin::detail {

class LearnedPenalty {
 public:
  /// A wide model keeps the priors that the filter has learned. Without those, they are learned
  /// here for as long as the Hessian is full.
  explicit LearnedPenalty(const FeaturePriors* given);

  /// The mean loss of all samples so far, to second order at x.
  struct Quadratic {
    const Vec& x;
    const Vec& gradient;
    const Symmetric& hessian;  ///< With the present penalty.
    double weight;
    double effective_size;
    Batch probe;  ///< Some of those samples, in random order.
  };

  /// Takes the columns' scales and fields from a new batch.
  void observe(Estimator& estimator, const Batch& batch);
  /// Whether `learn` has anything new to go by, after this many samples.
  [[nodiscard]] bool is_due(std::uint64_t samples, std::optional<double> half_life) const;
  [[nodiscard]] bool learns() const { return learns_; }
  /// Returns whether some penalty has changed noticeably.
  bool learn(Estimator& estimator, const Quadratic& loss, std::uint64_t samples);

  /// The penalty of the summed loss on each entry of x.
  [[nodiscard]] const Vec& factors() const { return factors_; }
  [[nodiscard]] std::vector<FieldReport> report(Span x, double weight) const;

  void grow(const Layout& layout, const ConvexModel& model);
  void transfer(Sections& sections);

 private:
  void take_scales(const ConvexModel& model);
  [[nodiscard]] LabelNoise measure_noise(Estimator& estimator, const Quadratic& loss,
                                         double decided) const;
  void update_factors();

  bool learns_;
  FeaturePriors priors_;
  Layout layout_;
  Vec factors_;
  std::uint64_t learned_at_ = 0;
  // Of the rows that were observed.
  std::vector<ColumnMoments> columns_;
  LabelSpread labels_;
  double rows_ = 0;
  double entries_ = 0;
};

}  // namespace riskmin::detail
