#pragma once

#include <cstddef>

#include "riskmin/detail/samples.hpp"
#include "riskmin/options.hpp"

namespace riskmin::detail {

/// Turns maximizing and risk measures into minimizing a mean. A measure adds one last entry t to x:
/// CVaR is the least mean of t + (f - t)+ / (1 - level) (Rockafellar and Uryasev 2000), and
/// mean-variance that of f + weight (f - t)^2.
class MeasuredFunction final : public SampleFunction {
 public:
  MeasuredFunction(SampleFunction& inner, const Options& options)
      : inner_(inner), options_(options) {}

  static bool adds_entry(const Options& options) {
    return options.cvar || options.variance_weight > 0;
  }
  /// The best t for these losses, which it reorders.
  static double best_entry(std::span<double> losses, const Options& options);

  struct Term {
    double value;
    double slope;  ///< In the loss.
    double slope_in_entry;
  };
  static Term term(double loss, double t, const Options& options);

  Samples& samples() override { return inner_.samples(); }
  [[nodiscard]] bool has_gradient() const override { return inner_.has_gradient(); }
  [[nodiscard]] bool vectorized() const override { return inner_.vectorized(); }
  [[nodiscard]] bool has_workers() const override { return inner_.has_workers(); }
  void evaluate_each(const CallList& calls) const override;
  void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed, double* values,
                double* gradients) const override;

 private:
  SampleFunction& inner_;
  const Options& options_;
};

}  // namespace riskmin::detail
