// exp(m) - y m.

#include <algorithm>
#include <cmath>

#include "lib/kernels/kernels.hpp"
#include "lib/models/losses/implicit_step.hpp"

namespace riskmin::detail {
namespace {

/// The loss is nearly straight where a count is this many times its predicted mean.
constexpr double kLargeCountOverMean = 20;
constexpr double kLargeMargin = 5;

class Poisson final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    std::copy_n(t.margins, t.count, t.curvatures);
    kernels::exponentials(t.curvatures, t.count);
    for (std::size_t i = 0; i < t.count; ++i) {
      t.values[i] = t.curvatures[i] - (t.labels[i] * t.margins[i]);
      t.slopes[i] = t.curvatures[i] - t.labels[i];
    }
  }

  void stiffen(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      if (t.labels[i] <= kLargeCountOverMean * t.curvatures[i]) continue;
      t.curvatures[i] = 0.5 * t.labels[i] / (std::log(t.labels[i]) - t.margins[i]);
    }
  }

  void implicit_step(const RowStep& row) const override {
    // From far above, Newton's method would come down by only 1 an iteration.
    double first = 0;
    if (row.margins[0] > kLargeMargin) {
      const double most = row.label + 1 + (row.margins[0] / row.variances[0]);
      first = std::min(0.0, std::log(most) - row.margins[0]);
    }
    const auto derivatives = [&](double margin) {
      const double mean = std::exp(margin);
      return Derivatives{mean - row.label, mean};
    };
    solve_implicit_step(row, derivatives, first);
  }

  [[nodiscard]] double least_value(double label) const override {
    return label > 0 ? label * (1 - std::log(label)) : 0;
  }
  [[nodiscard]] double predict(std::span<const double> margins) const override {
    return std::exp(margins[0]);
  }
};

}  // namespace

std::unique_ptr<MarginLoss> make_poisson(const LinearModel& /*model*/) {
  return std::make_unique<Poisson>();
}

}  // namespace riskmin::detail
