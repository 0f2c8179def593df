#pragma once

// A classifier's weights that were learned in one pass are too timid or too bold by a common
// factor. This finds it, and a bias, by Newton's method on rows before they were learned from.

#include <algorithm>
#include <cstddef>

#include "lib/models/losses/loss.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

class Gain {
 public:
  [[nodiscard]] double factor() const { return factor_; }
  [[nodiscard]] double bias() const { return bias_; }
  [[nodiscard]] double applied_to(double margin) const { return (factor_ * margin) + bias_; }

  /// `tile` was evaluated with the gain applied to `margins`. Row i counts `weights[i] * scale`
  /// times, and earlier rows keep the share `kept` of their weight.
  void learn(const LossTile& tile, const double* margins, const double* weights, double scale,
             double kept, bool has_bias) {
    using namespace tuning::filter;
    Sums now;
    for (std::size_t i = 0; i < tile.count; ++i) {
      const double w = weights[i] * scale;
      double mean = 0;
      for (std::size_t at = i * tile.outputs; at < (i + 1) * tile.outputs; ++at) {
        mean += tile.curvatures[at] * margins[at];
        now.factor_factor += w * tile.curvatures[at] * margins[at] * margins[at];
        now.factor_pull -= w * tile.slopes[at] * margins[at];
      }
      if (tile.outputs > 1) {
        now.factor_factor -= w * mean * mean;
      } else if (has_bias) {
        now.factor_bias += w * mean;
        now.bias_bias += w * tile.curvatures[i];
        now.bias_pull -= w * tile.slopes[i];
      }
    }
    now.factor_pull += (now.factor_factor * factor_) + (now.factor_bias * bias_);
    now.bias_pull += (now.factor_bias * factor_) + (now.bias_bias * bias_);
    for (const auto sum : {&Sums::factor_factor, &Sums::factor_bias, &Sums::bias_bias,
                           &Sums::factor_pull, &Sums::bias_pull})
      sums_.*sum = (kept * sums_.*sum) + now.*sum;

    const double bias_bias = sums_.bias_bias + kBiasPrecision;
    const double slope = sums_.factor_bias / bias_bias;
    factor_ = (sums_.factor_pull + kGainPrecision - (slope * sums_.bias_pull)) /
              (sums_.factor_factor + kGainPrecision - (slope * sums_.factor_bias));
    factor_ = std::clamp(factor_, 1 / kLargestGain, kLargestGain);
    bias_ = (sums_.bias_pull / bias_bias) - (slope * factor_);
  }

  friend void transfer(Archive& archive, Gain& g) {
    Sums& s = g.sums_;
    archive(g.factor_, g.bias_, s.factor_factor, s.factor_bias, s.bias_bias, s.factor_pull,
            s.bias_pull);
  }

 private:
  /// The Hessian and the linear term of the summed loss, as a quadratic in factor and bias.
  struct Sums {
    double factor_factor = 0;
    double factor_bias = 0;
    double bias_bias = 0;
    double factor_pull = 0;
    double bias_pull = 0;
  };

  double factor_ = 1;
  double bias_ = 0;
  Sums sums_;
};

}  // namespace riskmin::detail
