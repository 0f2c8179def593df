// y exp(-m) + m, for y > 0.

#include <algorithm>
#include <cmath>
#include <functional>

#include "lib/kernels/kernels.hpp"
#include "lib/models/losses/implicit_step.hpp"

namespace riskmin::detail {
namespace {

/// The loss is nearly straight where a label is below this share of its predicted mean.
constexpr double kSmallLabelOverMean = 0.05;

class Gamma final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    std::transform(t.margins, t.margins + t.count, t.curvatures, std::negate());
    kernels::exponentials(t.curvatures, t.count);
    for (std::size_t i = 0; i < t.count; ++i) {
      t.curvatures[i] *= t.labels[i];
      t.values[i] = t.curvatures[i] + t.margins[i];
      t.slopes[i] = 1 - t.curvatures[i];
    }
  }

  void stiffen(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      if (t.curvatures[i] < kSmallLabelOverMean)
        t.curvatures[i] = 0.5 / (t.margins[i] - std::log(t.labels[i]));
    }
  }

  void implicit_step(const RowStep& row) const override {
    solve_implicit_step_with_log_link(row, [&](double margin) {
      const double ratio = row.label * std::exp(-margin);
      return Derivatives{1 - ratio, ratio};
    });
  }

  [[nodiscard]] double least_value(double label) const override { return 1 + std::log(label); }
  [[nodiscard]] double predict(std::span<const double> margins) const override {
    return std::exp(margins[0]);
  }
};

}  // namespace

std::unique_ptr<MarginLoss> make_gamma(const LinearModel& /*model*/) {
  return std::make_unique<Gamma>();
}

}  // namespace riskmin::detail
