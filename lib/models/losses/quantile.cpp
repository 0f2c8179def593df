// max(q (y - m), (q - 1) (y - m)), which is |m - y| / 2 + (1/2 - q) (m - y).

#include <algorithm>
#include <cmath>
#include <numbers>

#include "lib/models/losses/rounded_kink.hpp"

namespace riskmin::detail {
namespace {

class Quantile final : public MarginLoss {
 public:
  explicit Quantile(double level) : level_(level) {}

 private:
  void evaluate(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) rounded_kink(t, i, 0.5, 0.5 - level_);
  }
  [[nodiscard]] bool has_kink() const override { return true; }

  void implicit_step(const RowStep& row) const override {
    const double residual = row.margins[0] - row.label;
    const double slope = std::clamp(residual / row.variances[0], -level_, 1 - level_);
    row.slopes[0] = slope;
    row.curvatures[0] =
        spread_kink(0.5, row.kink_width, slope, residual - (row.variances[0] * slope));
  }
  [[nodiscard]] bool has_label_units() const override { return true; }
  // A logistic distribution has the density q (1 - q) over its scale at its quantile q.
  [[nodiscard]] double first_dispersion(double variance) const override {
    return std::sqrt(3 * variance) / std::numbers::pi;
  }

  double level_;
};

}  // namespace

std::unique_ptr<MarginLoss> make_quantile(const LinearModel& model) {
  return std::make_unique<Quantile>(model.quantile);
}

}  // namespace riskmin::detail
