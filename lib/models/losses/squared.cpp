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
};

}  // namespace

std::unique_ptr<MarginLoss> make_squared(const LinearModel& /*model*/) {
  return std::make_unique<Squared>();
}

}  // namespace riskmin::detail
