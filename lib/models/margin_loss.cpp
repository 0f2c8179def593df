#include "lib/models/margin_loss.hpp"

#include <algorithm>
#include <cmath>

#include "lib/kernels/kernels.hpp"

namespace riskmin::detail {
namespace {

/// A margin this far on the wrong side of the bend is on the straight part.
constexpr double kFar = 3;

class Logistic final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    kernels::logistic(t.margins, t.labels, t.count, t.values, t.slopes, t.curvatures);
  }

  void stiffen(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      if (t.values[i] > kFar) t.curvatures[i] = 0.5 / t.values[i];
    }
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
      if (t.labels[i] <= 20 * t.curvatures[i]) continue;
      t.curvatures[i] = 0.5 * t.labels[i] / (std::log(t.labels[i]) - t.margins[i]);
    }
  }
};

class Softmax final : public MarginLoss {
  void evaluate(const LossTile& t) const override {
    const std::size_t classes = t.outputs;
    for (std::size_t i = 0; i < t.count; ++i) {
      const double* m = t.margins + (i * classes);
      const double top = *std::max_element(m, m + classes);
      for (std::size_t k = 0; k < classes; ++k) t.curvatures[(i * classes) + k] = m[k] - top;
    }
    kernels::exponentials(t.curvatures, t.count * classes);
    for (std::size_t i = 0; i < t.count; ++i) {
      double* p = t.curvatures + (i * classes);
      double* slopes = t.slopes + (i * classes);
      const double* m = t.margins + (i * classes);
      const auto y = static_cast<std::size_t>(t.labels[i]);
      // Summing the wrong classes apart keeps the digits of a loss near 0.
      double wrong = 0;
      for (std::size_t k = 0; k < classes; ++k) wrong += k == y ? 0 : p[k];
      const double sum = wrong + p[y];
      t.values[i] =
          p[y] == 1 ? std::log1p(wrong) : std::log(sum) + *std::max_element(m, m + classes) - m[y];
      for (std::size_t k = 0; k < classes; ++k) slopes[k] = p[k] *= 1 / sum;
      slopes[y] = -wrong / sum;
    }
  }

  void stiffen(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) {
      if (t.values[i] <= kFar) continue;
      double* p = t.curvatures + (i * t.outputs);
      const double share = 0.5 / t.values[i];
      for (std::size_t k = 0; k < t.outputs; ++k) p[k] *= 1 - share;
      p[static_cast<std::size_t>(t.labels[i])] += share;
    }
  }
};

/// Writes steepness * |r| + tilt * r for row i, with |r| rounded off to sqrt(r^2 + smoothing^2).
void rounded_kink(const LossTile& t, std::size_t i, double steepness, double tilt) {
  const double r = t.margins[i] - t.labels[i];
  const double length = std::sqrt((r * r) + (t.smoothing * t.smoothing));
  const double inverse = length > 0 ? 1 / length : 0;
  t.near_kink[i] = (t.smoothing * inverse) * (t.smoothing * inverse);
  t.values[i] = (steepness * length) + (tilt * r);
  t.slopes[i] = (steepness * r * inverse) + tilt;
  t.curvatures[i] = steepness * t.near_kink[i] * inverse;
  t.smoothing_excess[i] = steepness * (length - std::abs(r));
}

class Quantile final : public MarginLoss {
 public:
  explicit Quantile(double level) : level_(level) {}

 private:
  void evaluate(const LossTile& t) const override {
    for (std::size_t i = 0; i < t.count; ++i) rounded_kink(t, i, 0.5, 0.5 - level_);
  }
  [[nodiscard]] bool has_kink() const override { return true; }

  double level_;
};

/// Seen from residuals far above its threshold, this loss has a kink too.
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
        // A trace of curvature outside keeps a direction with no sample inside from being flat.
        t.curvatures[i] = slope == r ? 1 : 1e-3 * (slope / r) * (slope / r) * (slope / r);
      }
      t.smoothing_excess[i] = t.values[i] - exact;
    }
  }
  [[nodiscard]] bool has_kink() const override { return true; }

  double delta_;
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
    case Loss::poisson:
      return std::make_unique<Poisson>();
    case Loss::softmax:
      return std::make_unique<Softmax>();
    case Loss::huber:
      return std::make_unique<Huber>(model.huber_delta);
    case Loss::quantile:
      return std::make_unique<Quantile>(model.quantile);
    default:
      return std::make_unique<Squared>();
  }
}

}  // namespace riskmin::detail
