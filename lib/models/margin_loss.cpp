#include "lib/models/margin_loss.hpp"

#include "lib/kernels/kernels.hpp"

namespace riskmin::detail {
namespace {

class Logistic final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    kernels::logistic(t.margins, t.labels, t.count, t.values, t.slopes, t.curvatures);
  }
};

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

Targets targets_of(Loss loss) {
  switch (loss) {
    case Loss::automatic:
      return Targets::automatic;
    case Loss::logistic:
      return Targets::two_classes;
    case Loss::softmax:
      return Targets::many_classes;
    case Loss::poisson:
      return Targets::counts;
    default:
      return Targets::numbers;
  }
}

Loss usual_loss(Targets targets) {
  if (targets == Targets::two_classes) return Loss::logistic;
  return targets == Targets::many_classes ? Loss::softmax : Loss::squared;
}

std::unique_ptr<MarginLoss> make_loss(const LinearModel& model) {
  switch (model.loss) {
    case Loss::logistic:
      return std::make_unique<Logistic>();
    default:
      return std::make_unique<Squared>();
  }
}

}  // namespace riskmin::detail
