#include "lib/solver/pooled/noise.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "lib/solver/newton/factor.hpp"

namespace riskmin::detail {

namespace {

Vec diagonal_ratios(const Noise& noise, const Symmetric& curvature) {
  return noise.covariance.diagonal().cwiseQuotient(curvature.diagonal());
}

/// W such that W' W is the inverse of the curvature on a face, and along a budget if there is one.
Mat whitener(const Mat& curvature, const Indices& face, const Vec& costs) {
  Mat part = curvature(face, face);
  if (costs.size() == 0 || Vec(costs(face)).isZero(0)) return Factor(part).inverse_root();
  const Vec normal = costs(face);
  part.noalias() +=
      normal / normal.cwiseAbs2().cwiseQuotient(part.diagonal()).sum() * normal.transpose();
  Mat white = Factor(part).inverse_root();
  const Vec across = (white * normal).normalized();
  const Vec along = white.transpose() * across;
  white.noalias() -= across * along.transpose();
  return white;
}

}  // namespace

Symmetric covariance_of(const Moments& probe, bool full) {
  const auto size = static_cast<Index>(probe.gradient.size());
  if (probe.gradient_m2 == 0 || probe.value.count < 2)
    return {full, Mat::Zero(size, full ? size : 1)};
  Symmetric covariance = Symmetric::mean_of(probe.outer, probe.value.weight_squares, size, full);
  covariance.add_outer(view_of(probe.gradient), -1);
  covariance.add_diagonal((-covariance.diagonal()).cwiseMax(0));
  const auto count = static_cast<double>(probe.value.count);
  covariance.entries *= count / (count - 1);
  return covariance;
}

void add_noise(Noise& noise, const Symmetric& covariance, double rows, double share) {
  // Noise measured far from the minimizer can be so large that no average would forget it.
  if (!noise.covariance.empty()) {
    const Vec before = noise.covariance.diagonal();
    const Vec now = covariance.diagonal();
    const auto fell = (now.array() > 0 && 4 * now.array() < before.array()).count();
    if (2 * fell > (now.array() > 0).count()) noise.rows = 0;
  }
  noise.rows += rows;
  noise.covariance.blend(covariance, std::max(share, rows / noise.rows));
}

void measure_noise(Noise& noise, const Symmetric& curvature, const Vec& free, const Vec& costs) {
  const Vec ratios = diagonal_ratios(noise, curvature).cwiseProduct(free);
  noise.diagonal_trace = diagonal_ratios(noise, curvature).sum();
  double squares = 0;
  if (curvature.full) {
    const Indices face = indices_of(free);
    const Mat white = whitener(curvature.entries, face, costs);
    const Mat half = white * noise.covariance.entries(face, face);
    const Mat whitened = half * white.transpose();
    noise.trace = std::max(0.0, whitened.trace());
    squares = whitened.squaredNorm();
  } else {
    noise.trace = ratios.sum();
    squares = ratios.squaredNorm();
  }
  // Satterthwaite's match of two moments.
  noise.degrees = squares > 0 ? std::max(1.0, noise.trace * noise.trace / squares) : 1;
}

bool follow_noise(Noise& noise, const Symmetric& curvature) {
  const double now = diagonal_ratios(noise, curvature).sum();
  const double before = std::exchange(noise.diagonal_trace, now);
  if (now == before) return true;
  noise.trace *= now / before;
  return now < 2 * before && before < 2 * now;
}

// Wilson and Hilferty's cube, within 3% from one degree on.
double upper_quantile(double degrees) {
  const double v = 2 / (9 * degrees);
  return std::pow(1 - v + (1.6449 * std::sqrt(v)), 3);
}

Vec sandwich_errors(const Mat& covariance, const Mat& curvature, const Vec& free, const Vec& costs,
                    double n) {
  const Indices face = indices_of(free);
  const Mat white = whitener(curvature, face, costs);
  const Mat inverse = white.transpose() * white;
  const Mat half = inverse * covariance(face, face);
  Vec errors = Vec::Zero(free.size());
  errors(face) = (half.cwiseProduct(inverse).rowwise().sum().cwiseMax(0) / n).cwiseSqrt();
  return errors;
}

}  // namespace riskmin::detail
