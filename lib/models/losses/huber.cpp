// (m - y)^2 / 2 up to |m - y| = delta, and linear beyond.

#include <algorithm>
#include <cmath>

#include "lib/models/losses/rounded_kink.hpp"

namespace riskmin::detail {
namespace {

/// A trace of curvature beyond delta keeps a direction with no sample inside from being flat.
constexpr double kCurvatureOutside = 1e-3;

/// Seen from residuals far above delta, this loss has a kink too.
class Huber final : public MarginLoss {
 public:
  explicit Huber(double delta) : delta_(delta) {}

 private:
  void evaluate(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      rounded_kink(t, i, delta_, 0);
      const double r = t.margins[i] - t.labels[i];
      const double slope = std::clamp(r, -delta_, delta_);
      const double exact = slope * (r - (slope / 2));
      if (t.smoothing <= delta_) {
        t.values[i] = exact;
        t.slopes[i] = slope;
        t.curvatures[i] =
            slope == r ? 1 : kCurvatureOutside * (slope / r) * (slope / r) * (slope / r);
      }
      t.smoothing_excess[i] = t.values[i] - exact;
    }
  }
  [[nodiscard]] bool has_kink() const override { return true; }

  void implicit_step(const RowStep& row) const override {
    const double residual = row.margins[0] - row.label;
    const double slope = std::clamp(residual / (1 + row.variances[0]), -delta_, delta_);
    const double width = std::max(delta_, row.kink_width);
    row.slopes[0] = slope;
    row.curvatures[0] = spread_kink(delta_, width, slope, residual - (row.variances[0] * slope));
  }
  [[nodiscard]] bool has_label_units() const override { return true; }
  [[nodiscard]] double first_dispersion(double variance) const override {
    return std::min(variance, delta_ * std::sqrt(variance));
  }

  double delta_;
};

}  // namespace

std::unique_ptr<MarginLoss> make_huber(const LinearModel& model) {
  return std::make_unique<Huber>(model.huber_delta);
}

}  // namespace riskmin::detail
