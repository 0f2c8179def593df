#include "lib/solver/methods/cloud/shape.hpp"

#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/QR>
#include <algorithm>
#include <boost/random/normal_distribution.hpp>
#include <boost/random/uniform_real_distribution.hpp>
#include <cmath>

#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {

void confine(const Vec& x, const Vec& scales, const WidthLimits& limits, const Region& region,
             Mat& shape) {
  using namespace tuning::cloud;
  Vec widest = limits.scales * scales;
  if (region.active()) {
    const Vec ranges = region.ranges();
    const Vec at_bound = (ranges.array() <= kMostScalesInRange * scales.array())
                             .select(ranges / kRangeAtBound, scales / kScalesAtBound);
    const Vec room = (x - region.lower).cwiseMin(region.upper - x) / limits.deviations_to_bound;
    widest = widest.cwiseMin(room.cwiseMax(at_bound));
  }
  for (Index j = 0; j < x.size(); ++j) narrow(shape.row(j), widest[j], shape);
}

void narrow(const Vec& spread, double widest, Mat& shape) {
  const double deviation = spread.norm();
  if (deviation <= widest) return;
  const Vec along = spread / deviation;
  const Vec moves = (1 - (widest / deviation)) * (shape * along);
  shape.noalias() -= moves * along.transpose();
}

Mat whitening_of(const Mat& shape, const Vec& scales) {
  const Mat relative = scales.cwiseInverse().asDiagonal() * shape;
  if (shape.cols() < shape.rows()) {
    const Mat identity = Mat::Identity(shape.rows(), shape.rows());
    return relative.householderQr().solve(identity) * scales.cwiseInverse().asDiagonal();
  }
  return relative.inverse() * scales.cwiseInverse().asDiagonal();
}

void reshape(const Mat& axes, const Vec& curvatures, double size, const Vec& scales, Mat& shape) {
  using namespace tuning::cloud;
  const Eigen::ArrayXd logs = curvatures.array().log();
  const Vec stretches =
      size * (kStretchPower * (logs - logs.mean())).exp().max(1 / kMostStretch).min(kMostStretch);
  shape = shape * axes;
  const Vec least =
      kThinnest * (whitening_of(shape, scales) * scales.asDiagonal()).rowwise().norm();
  shape = shape * stretches.cwiseMax(least).asDiagonal();
}

double paired_size_factor(const FittedQuadratic& fit, Index points) {
  using namespace tuning::cloud;
  // A plane that fits exactly has met no jump yet, and must not be taken for a resolved curvature.
  const double least = kLeastSlopeError * fit.gradient.norm();
  if (fit.is_biased() && fit.residual > least) return 1 / kMostResizing;
  const Vec curvatures = Eigen::SelfAdjointEigenSolver<Mat>(fit.hessian).eigenvalues().cwiseAbs();
  const double radius = quantile_of(curvatures, kFlatShare) / std::max(fit.slope_error, least);
  const double aim = kRadiusInErrors * std::pow(static_cast<double>(points), kRadiusPower);
  return std::clamp(std::pow(aim / radius, kResizingPower), 1 / kMostResizing, kMostResizing);
}

double round_size(Index entries, Index kept, Index used) {
  using namespace tuning::cloud;
  const auto terms = static_cast<double>(quadratic_terms(entries));
  const double first = smallest_round(entries) + (kFirstRound * terms);
  return std::min(kLargestRound,
                  std::max({smallest_round(entries), first - static_cast<double>(kept),
                            kLaterRound * terms, kShareOfFit * static_cast<double>(used)}));
}

Mat mirrored_draws(Index entries, Index count, Rng& rng) {
  using tuning::cloud::kRadialSpread;
  boost::random::normal_distribution<> normal;
  boost::random::uniform_real_distribution<> square(1 - kRadialSpread, 1 + kRadialSpread);
  Mat frame(entries, entries);
  Mat draws(entries, count);
  for (Index k = 0; k < count; k += 2) {
    const Index earlier = k / 2 % entries;
    Vec direction(entries);
    for (double& entry : direction) entry = normal(rng);
    for (Index j = 0; j < earlier; ++j) direction -= frame.col(j).dot(direction) * frame.col(j);
    frame.col(earlier) = direction.normalized();
    draws.col(k) = std::sqrt(static_cast<double>(entries) * square(rng)) * frame.col(earlier);
    if (k + 1 < count) draws.col(k + 1) = -draws.col(k);
  }
  return draws;
}

}  // namespace riskmin::detail
