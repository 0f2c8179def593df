// (m - y)^2 / 2.

#include "lib/models/losses/loss.hpp"

namespace riskmin::detail {
namespace {

class Squared final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      const double residual = t.margins[i] - t.labels[i];
      t.values[i] = residual * residual / 2;
      t.slopes[i] = residual;
      t.curvatures[i] = 1;
    }
  }

  void implicit_step(const RowStep& row) const override {
    row.slopes[0] = (row.margins[0] - row.label) / (1 + row.variances[0]);
    row.curvatures[0] = 1;
  }
  [[nodiscard]] bool has_label_units() const override { return true; }
  [[nodiscard]] double first_dispersion(double variance) const override { return variance; }
};

}  // namespace

std::unique_ptr<MarginLoss> make_squared(const LinearModel& /*model*/) {
  return std::make_unique<Squared>();
}

}  // namespace riskmin::detail
