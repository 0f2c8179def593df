#include "lib/solver/pooled/probe.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "lib/solver/newton/factor.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {

Probe::Probe(Estimator& estimator, const Batch& rows, Vec x, Spacing spacing)
    : estimator_(estimator),
      x_(std::move(x)),
      spacing_(std::move(spacing)),
      line_{span_of(x_), {}, rows} {
  if (estimator_.convex() != nullptr) return;
  if (spacing_.metric.empty()) {
    spacing_.metric = {false, spacing_.scales.cwiseAbs2().cwiseInverse()};
    spacing_.length = 1e-5;
  }
  if (spacing_.region->active()) make_room();
}

// Near a bound the differences are taken a little further in, where all of them fit.
void Probe::make_room() {
  const Region& region = *spacing_.region;
  const Vec spread =
      spacing_.metric.full
          ? Vec(Factor(spacing_.metric.entries).inverse_root().cwiseAbs().colwise().maxCoeff())
          : Vec(spacing_.metric.diagonal().cwiseSqrt().cwiseInverse());
  const Vec margin = (spacing_.length * spread)
                         .cwiseMin(region.elbow_room(x_, spacing_.scales))
                         .cwiseMin((region.upper - region.lower) / 4);
  const Vec inner = x_.cwiseMax(region.lower + 2 * margin).cwiseMin(region.upper - 2 * margin);
  shifted_ = inner != x_;
  x_.array() = inner.array();
  spacing_.scales = (margin.array() > 0).select(margin, std::numeric_limits<double>::infinity());
}

Symmetric Probe::matrix(bool full, bool stiffened) {
  if (estimator_.convex() != nullptr) {
    estimator_.hessian(line_.batch, line_.x, full ? Form::full : Form::diagonal, stiffened, total_);
    return Symmetric::mean_of(total_.sum, total_.weight > 0 ? total_.weight : 1, x_.size(), full);
  }
  if (full && !spacing_.metric.full)
    spacing_.metric = {true, spacing_.metric.diagonal().asDiagonal()};
  Symmetric matrix{full, full ? full_by_differences() : Mat(diagonal_by_differences())};
  const Region& region = *spacing_.region;
  if (full && region.active()) {
    const Vec movable = (region.lower.array() < region.upper.array()).cast<double>();
    matrix.entries = movable.asDiagonal() * matrix.entries * movable.asDiagonal();
  }
  return matrix;
}

void Probe::add_product(const Vec& v, double factor, Vec& out) {
  if (estimator_.convex() == nullptr) {
    const double length = std::sqrt(v.dot(spacing_.metric.times(v)));
    if (length > 0) out += factor * difference(v, spacing_.length / length);
    return;
  }
  line_.direction = span_of(v);
  estimator_.hessian_product(line_, total_);
  if (total_.weight > 0) out += factor / total_.weight * view_of(total_.sum);
}

Vec Probe::difference(const Vec& v, double t) {
  if (!gradient_) {
    estimator_.moments(line_.batch, line_.x, moments_);
    gradient_ = view_of(moments_.gradient);
  }
  const double relative = std::abs(t) * v.cwiseQuotient(spacing_.scales).lpNorm<Eigen::Infinity>();
  if (relative > 1) t /= relative;
  for (int attempt = 0; attempt < 24; ++attempt, t /= -4) {
    const Vec moved = spacing_.region->clamp(x_ + t * v);
    estimator_.moments(line_.batch, span_of(moved), moments_);
    if (moments_.finite()) return (view_of(moments_.gradient) - *gradient_) / t;
  }
  throw Halt(Status::non_finite, "the objective was NaN or infinite on both sides of x");
}

// Along directions that the last curvature makes orthonormal, an error in one difference stays
// small beside the flattest direction. Along the axes it would swamp it.
Mat Probe::full_by_differences() {
  const Factor factor(spacing_.metric.entries);
  const Mat white = factor.inverse_root();
  Mat bent(x_.size(), x_.size());
  for (Index j = 0; j < x_.size(); ++j) {
    const bool forward = (spacing_.turn + static_cast<std::uint64_t>(j)) % 2 == 0;
    bent.col(j) =
        difference(white.row(j).transpose(), forward ? spacing_.length : -spacing_.length);
  }
  const Mat whitened = white * bent;
  const Mat root = factor.root();
  // A Hessian is symmetric, so what is not shows the noise of the differences, as kinks cause it.
  // Entries off the diagonal shrink by their share of that noise, and none may cancel it in full.
  Mat even = (whitened + whitened.transpose()) / 2;
  const Vec diagonal = even.diagonal();
  const Vec odd = ((whitened - whitened.transpose()) / 2).rowwise().norm();
  even.diagonal().setZero();
  const double noise =
      (odd.array() > 0).select(odd.array() / diagonal.array().abs().max(odd.array()), 0).mean();
  if (even.squaredNorm() > 0)
    even *= std::clamp(1 - (odd.squaredNorm() / even.squaredNorm()), 0.0, 1 / (1 + 6 * noise));
  even.diagonal() = (diagonal.array() < -odd.array()).select(diagonal, diagonal.cwiseMax(odd));
  const Mat half = root * even;
  return half * root.transpose();
}

// Equilibration from products with random signs (Bradley and Murray 2011).
Vec Probe::diagonal_by_differences() {
  constexpr int kRounds = 2;
  constexpr int kProducts = 4;
  Rng rng(spacing_.turn, 0);
  Vec diagonal = spacing_.metric.diagonal();
  Vec lengths;
  for (int round = 0; round < kRounds; ++round) {
    const Vec root = diagonal.cwiseSqrt();
    Vec squares = Vec::Zero(x_.size());
    for (int k = 0; k < kProducts; ++k) {
      const Vec signs = root.unaryExpr([&](double r) { return (rng() % 2 == 0 ? 1 : -1) / r; });
      Vec bent = Vec::Zero(x_.size());
      add_product(signs, 1, bent);
      squares += bent.cwiseAbs2();
    }
    lengths = root.cwiseProduct((squares / kProducts).cwiseSqrt());
    diagonal = (lengths.array() > 0).select(lengths, diagonal);
  }
  return lengths;
}

}  // namespace riskmin::detail
