#include "lib/solver/methods/quasi_newton/secants.hpp"

#include <algorithm>
#include <cmath>

#include "lib/solver/curvature/bfgs.hpp"
#include "lib/solver/numerics/cholesky.hpp"
#include "lib/solver/statistics/values.hpp"

namespace riskmin::detail {
namespace {

/// `expected` is the square of the change of slope that the Hessian predicted, in its metric.
bool samples_disagree(const Mat& changes, const Symmetric& hessian, double expected) {
  using namespace tuning::quasi_newton;
  const Mat whitened = changes * Cholesky(hessian.entries).inverse_root().transpose();
  const Vec mean = whitened.colwise().mean();
  const Mat deviations = whitened.rowwise() - mean.transpose();
  const double all = deviations.squaredNorm();
  const double across = all - (deviations * mean.normalized()).squaredNorm();
  const auto count = static_cast<double>(changes.rows());
  // Errors across the mean change add up over the many pairs that many entries need.
  const double worst = std::max(all, across * static_cast<double>(mean.size()));
  return worst / (count * (count - 1)) >
         kDisagreement * std::max(mean.squaredNorm(), kLeastChange * expected);
}

}  // namespace

Vec forward_intervals(const QuasiNewtonState& s) {
  using namespace tuning::quasi_newton;
  if (s.updates == 0) return kFirstInterval * s.scales;
  const double error = kValueError * s.values.cwiseAbs().mean();
  const Vec balanced = 2 * (error / s.hessian.diagonal().array()).sqrt();
  const Vec sizes = s.scales.cwiseMax(s.x.cwiseAbs());
  return balanced.cwiseMax(kShortestInterval * sizes).cwiseMin(kLongestInterval * sizes);
}

Mat forward_slopes(Estimator& estimator, const Region& region, const QuasiNewtonState& s) {
  const Vec moved = region.beside(s.x, forward_intervals(s));
  const Indices movable = indices_of(moved - s.x);
  Mat slopes = Mat::Zero(s.values.size(), s.x.size());
  if (movable.size() == 0) return slopes;
  Mat points = s.x.replicate(1, movable.size());
  for (Index k = 0; k < movable.size(); ++k) points(movable[k], k) = moved[movable[k]];
  const Mat values = values_on(estimator, points, s.batch);
  for (Index k = 0; const Index j : movable)
    slopes.col(j) = (values.col(k++) - s.values) / (moved[j] - s.x[j]);
  return slopes;
}

Symmetric first_curvature(const QuasiNewtonState& s) {
  const Eigen::ArrayXd squares =
      s.slopes.cwiseAbs2().colwise().mean().transpose().array() * s.scales.array().square();
  const Vec diagonal = (squares + tuning::quasi_newton::kCommonSlope * squares.mean()).sqrt() /
                       (s.radius * s.scales.array().square());
  return {true, diagonal.asDiagonal()};
}

bool learn_curvature(const Vec& step, const Mat& changes, QuasiNewtonState& s) {
  using namespace tuning::quasi_newton;
  const Vec change = changes.colwise().mean();
  const double expected = step.dot(s.hessian.times(step));
  if (changes.rows() > 1 && samples_disagree(changes, s.hessian, expected)) return false;
  if (const double ratio = step.dot(change) / expected; ratio > 0)
    s.hessian.entries *= s.updates == 0 ? ratio : std::clamp(ratio, kLeastScaling, 1.0);
  if (bfgs_update(s.hessian, step, change)) ++s.updates;
  return true;
}

}  // namespace riskmin::detail
