// log(sum of exp(m_k)) - m_y, with one margin for each class.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lib/kernels/kernels.hpp"
#include "lib/models/losses/implicit_step.hpp"
#include "lib/models/losses/log_softmax.hpp"
#include "lib/models/losses/loss.hpp"

namespace riskmin::detail {
namespace {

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
      if (t.values[i] <= kStraightClassifierLoss) continue;
      double* p = t.curvatures + (i * t.outputs);
      const double share = 0.5 / t.values[i];
      for (std::size_t k = 0; k < t.outputs; ++k) p[k] *= 1 - share;
      p[static_cast<std::size_t>(t.labels[i])] += share;
    }
  }

  // Newton's method on the margins' change d, which is kept in the slopes' place. The system
  // (I + V (diag(p) - p p')) change = -(d + V slope) is solved by Sherman and Morrison's formula.
  void implicit_step(const RowStep& row) const override {
    const std::size_t classes = row.outputs;
    const auto y = static_cast<std::size_t>(row.label);
    const double* v = row.variances;
    double* d = row.slopes;
    double* p = row.curvatures;
    std::fill_n(d, classes, 0);
    for (int iteration = 0; iteration < kImplicitStepIterations; ++iteration) {
      for (std::size_t k = 0; k < classes; ++k) p[k] = row.margins[k] + d[k];
      probabilities({p, classes}, {p, classes});
      const auto residual = [&](std::size_t k) {
        return d[k] + (v[k] * (p[k] - (k == y ? 1 : 0)));
      };
      double above = 0;
      double below = 0;
      for (std::size_t k = 0; k < classes; ++k) {
        const double share = p[k] / (1 + (v[k] * p[k]));
        above -= share * residual(k);
        below += share;
      }
      const auto change = [&](std::size_t k) {
        return ((v[k] * p[k] * above / below) - residual(k)) / (1 + (v[k] * p[k]));
      };
      double largest = 0;
      for (std::size_t k = 0; k < classes; ++k) largest = std::max(largest, std::abs(change(k)));
      const double length = std::min(1.0, kImplicitStepReach / largest);
      for (std::size_t k = 0; k < classes; ++k) d[k] += length * change(k);
      if (largest < kImplicitStepAccuracy) break;
    }
    for (std::size_t k = 0; k < classes; ++k) {
      row.slopes[k] = -d[k] / v[k];
      row.curvatures[k] = p[k] * (1 - p[k]);
    }
  }

  [[nodiscard]] double predict(std::span<const double> margins) const override {
    return static_cast<double>(place_of_largest(margins));
  }
  void probabilities(std::span<const double> margins, std::span<double> out) const override {
    const double top = margins[place_of_largest(margins)];
    std::ranges::transform(margins, out.begin(), [=](double margin) { return margin - top; });
    kernels::exponentials(out.data(), out.size());
    const double sum = std::accumulate(out.begin() + 1, out.end(), 0.0) + out[0];
    for (double& p : out) p *= 1 / sum;
  }
  void log_probabilities(std::span<const double> margins, std::span<double> out) const override {
    log_softmax(margins, out);
  }
};

}  // namespace

std::unique_ptr<MarginLoss> make_softmax(const LinearModel& /*model*/) {
  return std::make_unique<Softmax>();
}

}  // namespace riskmin::detail
