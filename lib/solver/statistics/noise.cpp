#include "lib/solver/statistics/noise.hpp"

#include <cassert>
#include <utility>

#include "lib/solver/numerics/products.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

Symmetric covariance_of(const Moments& probe, Form form) {
  const bool full = form == Form::full;
  const auto size = static_cast<Index>(probe.gradient.size());
  if (probe.gradient_m2 == 0 || probe.value.count < 2)
    return {full, Mat::Zero(size, full ? size : 1)};
  Symmetric covariance = Symmetric::mean_of(probe.outer, probe.outer_weight(), size, full);
  covariance.add_outer(view_of(probe.gradient), -1);
  covariance.add_diagonal((-covariance.diagonal()).cwiseMax(0));
  auto count = static_cast<double>(probe.value.count);
  if (probe.repeated_squares > 0)
    count = std::max(count, probe.value.weight * probe.value.weight / probe.repeated_squares);
  covariance.entries *= count / (count - 1);
  return covariance;
}

}  // namespace

void GradientNoise::add_batch(const Moments& probe, Form form, double share, double variance,
                              double earlier) {
  const Symmetric covariance = covariance_of(probe, form);
  // Noise from far off the minimizer can be so large that no average would forget it. So the past
  // is dropped when most variances have fallen sharply. That also happens when a probe merely
  // lacks a rare class, but the old samples then still have their large gradients.
  if (!covariance_.empty() && tuning::noise::kFallOfOldSamples * earlier <= mean_variance_) {
    const Vec before = covariance_.diagonal();
    const Vec now = covariance.diagonal();
    const auto fell =
        (now.array() > 0 && tuning::noise::kLargeChange * now.array() < before.array()).count();
    if (2 * fell > (now.array() > 0).count()) rows_ = 0;
  }
  const auto rows = static_cast<double>(probe.value.count);
  rows_ += rows;
  share = std::max(share, rows / rows_);
  covariance_.blend(covariance, share);
  mean_variance_ += share * (variance - mean_variance_);
  variance_ = variance;
}

bool GradientNoise::is_too_small_for(double variance) const {
  return variance > tuning::noise::kLargeChange * variance_;
}

void GradientNoise::replace(const Moments& probe, Form form, double variance) {
  covariance_ = covariance_of(probe, form);
  rows_ = static_cast<double>(probe.value.count);
  variance_ = mean_variance_ = variance;
}

void GradientNoise::measure(const Symmetric& hessian, const Face& face, const Vec& ridge,
                            std::uint64_t samples) {
  assert(hessian.full == covariance_.full && hessian.entries.rows() == face.free.size());
  diagonal_trace_ = diagonal_ratios(hessian).sum();
  double squares = 0;  // Of the eigenvalues of H^-1 S.
  if (hessian.full) {
    const Indices free = indices_of(face.free);
    const Mat root = inverse_root_on(face, hessian.entries);
    const Mat whitened = congruence_of(root, covariance_.entries(free, free));
    trace_ = std::max(0.0, whitened.trace());
    squares = whitened.squaredNorm();
  } else {
    const Vec ratios = diagonal_ratios(hessian).cwiseProduct(face.free);
    trace_ = ratios.sum();
    squares = ratios.squaredNorm();
  }
  // Satterthwaite's match of two moments.
  degrees_ = squares > 0 ? std::max(1.0, trace_ * trace_ / squares) : 1;
  measured_at_ = samples;

  // As in ridge regression, a penalized entry counts for 1 - l2 / H_jj.
  Vec decided = (covariance_.diagonal().array() > 0).select(face.free, 0.0);
  decided.array() *= 1 - ridge.array() / hessian.diagonal().array();
  dimensions_ = std::max(1.0, decided.sum());
}

bool GradientNoise::rescale_trace(const Symmetric& hessian) {
  using namespace tuning::noise;
  if (!hessian.full || hessian.entries.rows() < kFewestToFollow) return false;
  const double now = diagonal_ratios(hessian).sum();
  const double before = std::exchange(diagonal_trace_, now);
  if (now == before) return true;
  trace_ *= now / before;
  return now < kFollowedChange * before && before < kFollowedChange * now;
}

bool GradientNoise::is_old(std::uint64_t samples, bool urgent) const {
  using namespace tuning::noise;
  const bool costly = covariance_.full && covariance_.entries.rows() > kCostlyUnknowns && !urgent;
  return static_cast<double>(samples) >=
         (costly ? kCostlyRefreshGrowth : kRefreshGrowth) * static_cast<double>(measured_at_);
}

void GradientNoise::transfer(Sections& sections) {
  sections.transfer("noise", 2, [&](Archive& archive) {
    archive(covariance_, rows_, variance_, trace_, diagonal_trace_, degrees_, dimensions_,
            measured_at_);
    if (archive.version() >= 2) {
      archive(mean_variance_, folded_variance_);
    } else {
      mean_variance_ = folded_variance_ = variance_;
    }
  });
}

}  // namespace riskmin::detail
