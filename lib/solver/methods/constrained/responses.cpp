#include "lib/solver/methods/constrained/responses.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/methods/cloud/neighbours.hpp"
#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {

struct ResponseData::Nearby {
  Indices calls;
  Mat z;
  Vec weights;  ///< They sum to 1.
  Vec samples;
  double distinct_samples;
};

namespace {

Vec predictions_of(const FittedQuadratic& fit, const Mat& z) {
  return z.transpose() * fit.gradient +
         z.cwiseProduct(fit.hessian * z).colwise().sum().transpose() / 2;
}

/// Replaces a fit's terms by a linear regression of the calls' own slopes. A Hessian is symmetric,
/// so the asymmetry of that estimate shows how much of it is noise.
FittedQuadratic refit_to_slopes(FittedQuadratic fit, const Mat& z, const Mat& slopes,
                                const Vec& weights, double samples) {
  const Index size = z.rows();
  const Mat moves = z.colwise() - z * weights;
  const Mat changes = slopes.colwise() - slopes * weights;
  const Mat root = Cholesky(moves * weights.asDiagonal() * moves.transpose() +
                            Mat::Identity(size, size) / static_cast<double>(z.cols()))
                       .inverse_root();
  const Mat estimate = changes * weights.asDiagonal() * moves.transpose() * root.transpose() * root;
  const Mat round = Mat::Identity(size, size) * estimate.diagonal().mean();
  const Mat even = ((estimate + estimate.transpose()) / 2) - round;
  const double noise = (estimate - estimate.transpose()).squaredNorm() / 4;
  fit.hessian = round + (even.squaredNorm() > noise ? 1 - (noise / even.squaredNorm()) : 0) * even;
  fit.gradient = (slopes - fit.hessian * z) * weights;
  const double variance = ((changes - fit.hessian * moves).cwiseAbs2() * weights).mean();
  fit.slope_error = std::sqrt(variance / std::max(1.0, samples - 1));
  return fit;
}

}  // namespace

void ResponseData::add(const Mat& points, const Mat& responses, const Mat& gradients,
                       const Vec& samples) {
  const Indices finite = finite_indices_of(responses.colwise().sum());
  const auto append = [&](Mat& all, const Mat& more) {
    all.conservativeResize(more.rows(), all.cols() + finite.size());
    all.rightCols(finite.size()) = more(Eigen::all, finite);
  };
  append(points_, points);
  append(responses_, responses);
  samples_.conservativeResize(size());
  samples_.tail(finite.size()) = samples(finite);
  uses_gradients_ = uses_gradients_ && gradients(Eigen::all, finite).allFinite();
  if (uses_gradients_) append(gradients_, gradients);
}

void ResponseData::keep(const Indices& calls) {
  points_ = points_(Eigen::all, calls).eval();
  responses_ = responses_(Eigen::all, calls).eval();
  gradients_ = uses_gradients_ ? Mat(gradients_(Eigen::all, calls)) : Mat();
  samples_ = samples_(calls).eval();
}

ResponseData::Nearby ResponseData::select(const LocalModel& model) {
  const Index entries = model.shape.cols();
  const auto neighbourhood = [&] {
    return Neighbours(model.whitening * (points_.colwise() - model.centre),
                      2 * (quadratic_terms(entries) + entries + 2));
  };
  if (const auto kept =
          neighbourhood().kept(points_.rows() + responses_.rows() + gradients_.rows()))
    keep(*kept);
  const Neighbours found = neighbourhood();
  Nearby near{found.nearest(), {}, {}, {}, 1};
  used_ = near.calls.size();
  near.z = found.z(Eigen::all, near.calls);
  const Eigen::ArrayXd beyond =
      near.z.colwise().squaredNorm() / (tuning::cloud::kNear * static_cast<double>(entries));
  near.weights = beyond.max(1).square().inverse();
  near.weights /= near.weights.sum();
  near.samples = samples_(near.calls);
  near.distinct_samples += static_cast<double>(
      (near.samples.tail(used_ - 1).array() != near.samples.head(used_ - 1).array()).count());
  return near;
}

FittedQuadratic ResponseData::fit_values(const Nearby& near, const Vec& values, Index slot,
                                         bool even) {
  const Index entries = near.z.rows();
  const bool few = has_few_points(entries);
  FittedQuadratic fit = fit_quadratic(
      near.z, values, {residuals_[slot], penalties_[slot], even || few, near.samples, few});
  penalties_[slot] = fit.next_penalty;
  residuals_[slot] =
      size() > tuning::cloud::kPointsForResidual * quadratic_terms(entries) ? fit.residual : 0;
  // The fit's own figure is vast while some direction has no points, and would hold every step
  // back.
  fit.slope_error =
      std::min(fit.slope_error, 2 * fit.residual / std::sqrt(static_cast<double>(used_)));
  return fit;
}

Mat ResponseData::slopes_of(const Nearby& near, const LocalModel& model, Index response) const {
  return model.shape.transpose() *
         gradients_.middleRows(response * points_.rows(), points_.rows())(Eigen::all, near.calls);
}

FittedQuadratic ResponseData::fit(LocalModel& model, Index limits, const Vec& multipliers,
                                  bool even) {
  using namespace tuning::search;
  const Nearby near = select(model);
  const Index count = responses_.rows();
  if (penalties_.size() == 0) {
    penalties_ = Vec::Constant(count + 1, tuning::cloud::kFirstPenalty);
    residuals_ = Vec::Zero(count + 1);
  }
  // An output is often rare and high, and weighing such values down would hide its slope.
  even = even || limits > 0;
  const Mat values = responses_(Eigen::all, near.calls);
  Vec factors(1 + limits);
  factors << 1, multipliers.head(limits);
  FittedQuadratic lagrangian =
      fit_values(near, values.topRows(1 + limits).transpose() * factors, count, even);

  const auto entries = static_cast<double>(near.z.rows());
  Mat slopes = Mat::Zero(near.z.rows(), used_);
  model.responses.clear();
  for (Index k = 0; k <= limits; ++k) {
    FittedQuadratic fit = limits == 0 ? lagrangian : fit_values(near, values.row(k), k, even);
    if (uses_gradients_) {
      const Mat own = slopes_of(near, model, k);
      slopes += factors[k] * own;
      const FittedQuadratic exact =
          refit_to_slopes(fit, near.z, own, near.weights, near.distinct_samples);
      // A gradient that is right on each path may still miss the jumps, which the values hold.
      const double gap = (exact.gradient - fit.gradient).norm();
      const double chance = entries + (kGradientDeviations * std::sqrt(2 * entries));
      gradients_disagreed_ =
          residuals_[k] > 0 && gap > kGradientError * fit.gradient.norm() &&
          gap > std::sqrt(chance) * std::hypot(fit.slope_error, exact.slope_error);
      uses_gradients_ = !gradients_disagreed_;
      if (uses_gradients_) fit = exact;
    }
    const Vec levels = values.row(k).transpose() - predictions_of(fit, near.z);
    const double level = levels.dot(near.weights);
    const double variance = (levels.array() - level).square().matrix().dot(near.weights);
    model.responses.push_back({level, fit.gradient, fit.hessian, fit.slope_error,
                               std::sqrt(variance), values.row(k).dot(near.weights)});
  }
  if (uses_gradients_)
    lagrangian = refit_to_slopes(lagrangian, near.z, slopes, near.weights, near.distinct_samples);
  for (Index k = 1 + limits; k < count; ++k) {
    if (multipliers[k - 1] == 0) continue;
    const FittedQuadratic fit = fit_values(near, values.row(k), k, true);
    lagrangian.gradient += multipliers[k - 1] * fit.gradient;
    lagrangian.hessian += multipliers[k - 1] * fit.hessian;
  }
  return lagrangian;
}

}  // namespace riskmin::detail
