// log(1 + exp(-y m)), for y = 1 or -1. A proportion is that share of the one, and the rest of
// the other.

#include <array>
#include <cmath>

#include "lib/kernels/kernels.hpp"
#include "lib/models/losses/implicit_step.hpp"
#include "lib/models/losses/log_softmax.hpp"
#include "lib/models/losses/loss.hpp"

namespace riskmin::detail {
namespace {

class Logistic final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    kernels::logistic(t.margins, t.labels, t.count, t.values, t.slopes, t.curvatures);
  }

  void stiffen(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      if (t.values[i] > kStraightClassifierLoss) t.curvatures[i] = 0.5 / t.values[i];
    }
  }

  void implicit_step(const RowStep& row) const override {
    const double sign = row.label > 0 ? 1 : -1;
    const double negative_share = row.label > 0 ? 1 - row.label : 0;
    solve_implicit_step(row, [=](double margin) {
      const double wrong = 1 / (1 + std::exp(sign * margin));
      return Derivatives{negative_share - (sign * wrong), wrong * (1 - wrong)};
    });
  }

  [[nodiscard]] double least_value(double label) const override {
    if (label <= 0 || label >= 1) return 0;
    return -(label * std::log(label)) - ((1 - label) * std::log1p(-label));
  }
  [[nodiscard]] double predict(std::span<const double> margins) const override {
    return margins[0] > 0 ? 1 : 0;
  }
  void probabilities(std::span<const double> margins, std::span<double> out) const override {
    out[0] = 1 / (1 + std::exp(margins[0]));
    out[1] = 1 / (1 + std::exp(-margins[0]));
  }
  void log_probabilities(std::span<const double> margins, std::span<double> out) const override {
    log_softmax(std::array{0.0, margins[0]}, out);
  }
};

}  // namespace

std::unique_ptr<MarginLoss> make_logistic(const LinearModel& /*model*/) {
  return std::make_unique<Logistic>();
}

}  // namespace riskmin::detail
