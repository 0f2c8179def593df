#pragma once

#include <optional>

#include "lib/solver/curvature/curvature.hpp"

namespace riskmin::detail {

/// What both curvature models for a user's objective share: products H v from the difference of
/// two mean gradients on the same samples.
///
/// Differences have one length in the metric of the Hessian as it was last measured, so that they
/// do not depend on units. Updates are kept out of that metric: secants across a kink would make
/// the differences ever shorter.
class Differencer : public Curvature {
 public:
  Differencer(const Policy& policy, Estimator& estimator, const Region& region,
              const DifferenceSettings& settings)
      : Curvature(policy), estimator_(estimator), region_(region), settings_(settings) {}

  [[nodiscard]] const Symmetric& fallback() const final { return metric_; }
  void transfer(Sections& sections) override {
    Curvature::transfer(sections);
    sections("differences", 1, metric_, metric_noise_);
  }

 protected:
  /// Chooses the point, the samples and the length of the differences to come.
  void prepare(const CurvatureInput& input, const Probe& probe);
  /// H v from a step of `t` v, or a shorter one if that is too long or lands on NaN.
  Vec difference(const Vec& v, double t);

  /// Positive. Before the first measurement it is the diagonal that makes each scale a unit.
  [[nodiscard]] const Symmetric& metric() const { return probe_metric_; }
  [[nodiscard]] double length() const { return length_; }
  [[nodiscard]] Estimator& estimator() const { return estimator_; }
  [[nodiscard]] const Region& region() const { return region_; }
  [[nodiscard]] const DifferenceSettings& settings() const { return settings_; }

 private:
  void calibrate(const Symmetric& whole, double noise) final;
  [[nodiscard]] double steps_before_remeasuring(const SampleSizes& sizes) const final;
  [[nodiscard]] double length_for(const CurvatureInput& input) const;
  void move_inside_bounds();

  Estimator& estimator_;
  const Region& region_;
  DifferenceSettings settings_;
  Symmetric metric_;
  double metric_noise_ = 0;  ///< The variance of one sample's gradient in each dimension of it.

  // Since `prepare`.
  Symmetric probe_metric_;
  Batch rows_;
  Vec x_;
  Vec longest_;  ///< No entry moves by more than this.
  double length_ = 0;
  std::optional<Vec> gradient_;  ///< Of the rows at x.
  Moments moments_;
};

}  // namespace riskmin::detail
