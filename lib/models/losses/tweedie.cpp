// y exp((1 - p) m) / (p - 1) + exp((2 - p) m) / (2 - p), for y >= 0 and 1 < p < 2.

#include <cmath>

#include "lib/kernels/kernels.hpp"
#include "lib/models/losses/implicit_step.hpp"

namespace riskmin::detail {
namespace {

class Tweedie final : public MarginLoss {
 public:
  explicit Tweedie(double power) : fall_(power - 1), rise_(2 - power) {}

 private:
  void evaluate(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      t.slopes[i] = -fall_ * t.margins[i];
      t.curvatures[i] = rise_ * t.margins[i];
    }
    kernels::exponentials(t.slopes, t.count);
    kernels::exponentials(t.curvatures, t.count);
    for (std::size_t i = 0; i < t.count; ++i) {
      const double falling = t.labels[i] > 0 ? t.labels[i] * t.slopes[i] : 0;
      const double rising = t.curvatures[i];
      t.values[i] = (falling / fall_) + (rising / rise_);
      t.slopes[i] = rising - falling;
      t.curvatures[i] = (fall_ * falling) + (rise_ * rising);
    }
  }

  void implicit_step(const RowStep& row) const override {
    solve_implicit_step_with_log_link(row, [&](double margin) {
      const double falling = row.label > 0 ? row.label * std::exp(-fall_ * margin) : 0;
      const double rising = std::exp(rise_ * margin);
      return Derivatives{rising - falling, (fall_ * falling) + (rise_ * rising)};
    });
  }

  [[nodiscard]] double least_value(double label) const override {
    return std::pow(label, rise_) / (fall_ * rise_);
  }
  [[nodiscard]] double predict(std::span<const double> margins) const override {
    return std::exp(margins[0]);
  }

  // The rates of the two exponentials.
  double fall_;
  double rise_;
};

}  // namespace

std::unique_ptr<MarginLoss> make_tweedie(const LinearModel& model) {
  return std::make_unique<Tweedie>(model.tweedie_power);
}

}  // namespace riskmin::detail
