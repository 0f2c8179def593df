// A full Hessian of a user's objective from p differences of gradients, with BFGS updates between
// measurements.

#include <algorithm>
#include <cmath>

#include "lib/solver/curvature/bfgs.hpp"
#include "lib/solver/curvature/differencer.hpp"
#include "lib/solver/curvature/flat_entries.hpp"
#include "lib/solver/numerics/cholesky.hpp"

namespace riskmin::detail {
namespace {

/// A Hessian is symmetric, so the asymmetry of its estimate shows the noise of the differences, as
/// kinks cause it. Entries off the diagonal shrink by their share of that noise. A diagonal entry
/// is raised to its row's noise, unless it is negative beyond that.
Mat symmetric_part_without_noise(const Mat& estimate) {
  Mat even = (estimate + estimate.transpose()) / 2;
  const Vec diagonal = even.diagonal();
  const Vec odd = ((estimate - estimate.transpose()) / 2).rowwise().norm();
  even.diagonal().setZero();
  const double noise =
      (odd.array() > 0).select(odd.array() / diagonal.array().abs().max(odd.array()), 0).mean();
  if (even.squaredNorm() > 0) {
    even *= std::clamp(1 - (odd.squaredNorm() / even.squaredNorm()), 0.0,
                       1 / (1 + (tuning::differences::kShrinkage * noise)));
  }
  even.diagonal() = (diagonal.array() < -odd.array()).select(diagonal, diagonal.cwiseMax(odd));
  return even;
}

/// A probe alone may be indefinite by chance, so it is its average with the folded samples' Hessian
/// whose negative eigenvalues are flipped.
std::optional<Vec> make_positive(const CurvatureInput& input, Symmetric& hessian) {
  const double weight = input.moments.value.weight;
  const double share = weight / (input.folded_weight + weight);
  Symmetric pooled = input.folded_hessian;
  pooled.blend(hessian, share);
  const Mat before = pooled.entries;
  std::optional<Vec> negative_curvature = flip_negative_curvature(pooled.entries);
  hessian.entries += (pooled.entries - before) / share;
  return negative_curvature;
}

class GradientDifferences final : public Differencer {
 public:
  GradientDifferences(Estimator& estimator, const Region& region,
                      const DifferenceSettings& settings)
      : Differencer({.exact = false,
                     .has_secant_updates = true,
                     .growth_when_slow = tuning::probe::kGrowthWhenSlow,
                     .growth_for_errors = tuning::probe::kPreciseFactor},
                    estimator, region, settings) {}

 private:
  [[nodiscard]] double probe_rows(const SampleSizes& sizes) const override {
    return sizes.window_part_of(difference_rows(sizes, settings().budget));
  }

  std::optional<Vec> estimate(const CurvatureInput& input, const Probe& probe,
                              Symmetric& hessian) override {
    prepare(input, settings().independent_probe ? independent(probe) : probe);
    const std::uint64_t cost = probe.rows.size() * (input.iterate.layout.size() + 1);
    if (cost > estimator().affordable_samples() / tuning::probe::kCallsLeftPerCost) {
      guess(input, hessian);
      return std::nullopt;
    }
    hessian = {true, differences(input.batches)};
    if (region().active()) {
      const Vec movable = (region().lower.array() < region().upper.array()).cast<double>();
      hessian.entries = movable.asDiagonal() * hessian.entries * movable.asDiagonal();
    }
    if (settings().budget.calls && !fallback().empty()) allow_for_missed_kinks(input, hessian);
    return make_positive(input, hessian);
  }

  void update(const Secant& step, Symmetric& hessian) override {
    // A step that had to be cut suggests that all of the curvature has risen since it was measured.
    const double ratio =
        step.move.dot(step.gradient_change) / step.length / step.move.dot(hessian.times(step.move));
    if (step.length < 1 && ratio > 1)
      hessian.entries *= std::min(ratio, tuning::differences::kLargestRescaling);
    bfgs_update(hessian, step.move, step.gradient_change / step.length);
  }

  /// Steps end on the window's own kinks, where its differences would spike. Other samples avoid
  /// that, and cost no more calls.
  [[nodiscard]] Probe independent(const Probe& probe) const {
    const std::uint64_t first = tuning::reserved_samples::kCurvature + estimator().calls();
    return {{first, first + probe.rows.size()}, false};
  }

  /// Where the budget cannot pay for differences, updates start from whatever is known.
  static void guess(const CurvatureInput& input, Symmetric& hessian) {
    if (input.folded_weight > 0) hessian = input.folded_hessian;
    if (!hessian.empty()) return;
    const Vec diagonal = curvature_for_step_of_one_scale(
        view_of(input.moments.gradient), input.gradient_covariance, input.iterate.scales());
    hessian = {true, diagonal.asDiagonal()};
  }

  /// The directions are orthonormal in the last Hessian, so the error of each difference stays
  /// small beside the flattest direction. Along the axes it would swamp that. Their sides alternate
  /// with the `batch`, so that errors of first order average out.
  Mat differences(std::uint64_t batch) {
    const Cholesky factor(metric().full ? metric().entries : Mat(metric().diagonal().asDiagonal()));
    const Mat directions = factor.inverse_root();
    Mat products(directions.rows(), directions.rows());
    for (Index j = 0; j < products.cols(); ++j) {
      const bool forward = (batch + static_cast<std::uint64_t>(j)) % 2 == 0;
      products.col(j) = difference(directions.row(j).transpose(), forward ? length() : -length());
    }
    const Mat root = factor.root();
    const Mat half = root * symmetric_part_without_noise(directions * products);
    return half * root.transpose();
  }

  /// A few rows may meet no kink, and a step on that curvature would be wild. So where a probe
  /// finds less than half of the last curvature, it gets a floor that fades as rows add up.
  void allow_for_missed_kinks(const CurvatureInput& input, Symmetric& hessian) const {
    using tuning::differences::kMissedKinkRows;
    const double rows = input.folded_hessian_rows + static_cast<double>(probed_rows());
    const Vec deviations = input.gradient_covariance.diagonal().cwiseSqrt();
    const Vec scales = input.iterate.scales();
    for (Index j = 0; j < scales.size(); ++j) {
      double& found = hessian.entries(j, j);
      const double floor = kMissedKinkRows / (kMissedKinkRows + rows) * deviations[j] / scales[j];
      if (std::abs(found) < metric().entries(j, j) / 2) found = std::max(found, floor);
    }
  }
};

}  // namespace

std::unique_ptr<Curvature> make_gradient_differences(Estimator& estimator, const Region& region,
                                                     const DifferenceSettings& settings) {
  return std::make_unique<GradientDifferences>(estimator, region, settings);
}

}  // namespace riskmin::detail
