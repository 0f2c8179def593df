#pragma once

#include <algorithm>
#include <cassert>
#include <cmath>

#include "lib/models/model.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// Gives a built-in loss with a kink a curvature, by rounding the kink off over a width that
/// shrinks as samples add up. For any other objective the width stays 0.
class KinkSmoothing {
 public:
  /// `model` is null unless its loss has a kink.
  explicit KinkSmoothing(ConvexModel* model) : model_(model) {}

  [[nodiscard]] double width() const { return width_; }
  /// What smoothing adds to the mean loss of the last window.
  [[nodiscard]] double bias() const { return bias_; }

  void set_width(double width) {
    assert(model_ != nullptr);
    width_ = width;
    model_->smooth(width);
  }

  /// The first width is the first positive mean loss. Returns whether this was that.
  bool start(double mean_loss) {
    if (model_ == nullptr || width_ > 0 || !(mean_loss > 0)) return false;
    set_width(mean_loss);
    return true;
  }

  void observe(const Moments& window) {
    bias_ = window.smoothing_excess / window.value.weight;
    near_kink_ = window.near_kink / window.value.weight;
  }

  /// Gives the model this width again. Another run, such as a snapshot's, may have used it.
  void apply() const {
    if (model_ != nullptr) model_->smooth(width_);
  }

  /// Before a new batch, which brings the samples to that many. Returns whether it set a width.
  /// Feedback on the share of samples near the kink needs no scale, and ignores outliers.
  bool adapt(double samples, double dimensions, double risk) {
    using namespace tuning::smoothing;
    if (width_ == 0) return false;
    const double wanted = std::min(kLargestShare, kShare * std::cbrt(dimensions / samples));
    const double factor = std::clamp(wanted / near_kink_, kFastestNarrowing, kFastestWidening);
    set_width(std::max(std::min(width_, kNarrowest * wanted * risk), width_ * factor));
    return true;
  }

  void transfer(Sections& sections) {
    sections("smoothing", 1, width_, bias_, near_kink_);
    Archive::require(width_ == 0 || model_ != nullptr);
  }

 private:
  ConvexModel* model_;
  double width_ = 0;
  double bias_ = 0;
  double near_kink_ = 0;  ///< The share of the last window's samples that lay within the width.
};

}  // namespace riskmin::detail
