#include "lib/solver/methods/constrained/feasible_set.hpp"

#include <fmt/format.h>

#include <Eigen/QR>
#include <algorithm>
#include <boost/random/uniform_01.hpp>
#include <cmath>
#include <ranges>
#include <stdexcept>
#include <utility>

#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {

FeasibleSet::FeasibleSet(const Options& options, Region region, Index user_entries, Index size)
    : region_(std::move(region)),
      whole_(Vec::Zero(size)),
      nonlinear_(&options.constraint.nonlinear),
      user_entries_(user_entries) {
  const Inequalities all = region_.inequalities(size);
  region_.lower = all.lower.head(size);
  region_.upper = all.upper.head(size);
  const Index rows = all.count() - size;
  linear_ = {all.normals.bottomRows(rows), all.lower.tail(rows), all.upper.tail(rows)};

  const std::vector<int>& kinds = options.integrality;
  if (kinds.size() > 1 && std::ssize(kinds) != user_entries) {
    throw std::invalid_argument(
        fmt::format("integrality has {} entries, but x has {}", kinds.size(), user_entries));
  }
  for (Index j = 0; j < user_entries && !kinds.empty(); ++j) {
    if (kinds[static_cast<std::size_t>(j) % kinds.size()] == 0) continue;
    // Adding 0 turns -0 into 0, which a program may read differently.
    const double lower = std::ceil(region_.lower[j]) + 0.0;
    const double upper = std::floor(region_.upper[j]);
    if (lower > upper) {
      throw std::invalid_argument(fmt::format("entry {} has no whole number between {} and {}", j,
                                              region_.lower[j], region_.upper[j]));
    }
    region_.lower[j] = lower;
    region_.upper[j] = upper;
    whole_[j] = lower < upper ? 1 : 0;
  }
  for (std::size_t k = 0; const NonlinearConstraint& c : *nonlinear_) {
    if (!c.function || !(c.lower <= c.upper)) {
      throw std::invalid_argument(fmt::format(
          "nonlinear constraint {} needs a function, and a lower limit that is not above its upper",
          k));
    }
    ++k;
  }
}

Vec FeasibleSet::fingerprint() const {
  Vec all((2 * (whole_.size() + linear_.count())) + linear_.normals.size());
  all << region_.lower, region_.upper, linear_.lower, linear_.upper, linear_.normals.reshaped();
  return all;
}

FeasibleSet FeasibleSet::with_whole_entries_of(const Vec& x) const {
  FeasibleSet held = *this;
  held.region_.lower = (whole_.array() > 0).select(x, region_.lower);
  held.region_.upper = (whole_.array() > 0).select(x, region_.upper);
  held.whole_.setZero();
  return held;
}

Vec FeasibleSet::nonlinear_values(const Vec& x) const {
  Vec values(nonlinear_count());
  for (Index k = 0; const NonlinearConstraint& c : *nonlinear_)
    values[k++] = c.function(span_of(x).first(static_cast<std::size_t>(user_entries_)));
  return values;
}

Inequalities FeasibleSet::linearized(const Vec& x, const Vec& scales) const {
  const Vec values = nonlinear_values(x);
  Inequalities rows{Mat::Zero(values.size(), x.size()), -values, -values};
  if (values.size() == 0) return rows;
  const Vec moved =
      region_.beside(x, tuning::feasible_set::kInterval * scales.cwiseMax(x.cwiseAbs()));
  for (const Index j : indices_of(moved - x)) {
    Vec point = x;
    point[j] = moved[j];
    rows.normals.col(j) = (nonlinear_values(point) - values) / (moved[j] - x[j]);
  }
  for (Index k = 0; const NonlinearConstraint& c : *nonlinear_) {
    rows.lower[k] += c.lower;
    rows.upper[k++] += c.upper;
  }
  return rows;
}

Mat FeasibleSet::free_directions(const Vec& units) const {
  const Indices movable =
      indices_of((region_.lower.array() < region_.upper.array()).cast<double>());
  const Indices equations =
      indices_of((linear_.lower.array() == linear_.upper.array()).cast<double>());
  Mat basis = Mat::Identity(movable.size(), movable.size());
  if (equations.size() > 0 && movable.size() > 0) {
    Mat normals =
        Vec(units(movable)).asDiagonal() * linear_.normals(equations, movable).transpose();
    for (auto normal : normals.colwise()) normal.normalize();
    const Eigen::ColPivHouseholderQR<Mat> factors(normals);
    basis = Mat(factors.householderQ()).rightCols(movable.size() - factors.rank());
  }
  Mat directions = Mat::Zero(units.size(), basis.cols());
  directions(movable, Eigen::all) = basis;
  return units.asDiagonal() * directions;
}

double FeasibleSet::linear_violation(const Vec& x) const {
  const Eigen::ArrayXd at = (linear_.normals * x).array();
  const Eigen::ArrayXd over = (at - linear_.upper.array()).max(linear_.lower.array() - at);
  const Eigen::ArrayXd sizes = (linear_.normals.cwiseAbs() * x.cwiseAbs()).array();
  return (over > tuning::feasible_set::kRounding * sizes)
      .select(over / linear_.normals.rowwise().norm().array(), 0)
      .sum();
}

bool FeasibleSet::meets_nonlinear(const Vec& x, const Vec& scales, bool equations) const {
  const Vec values = nonlinear_values(x);
  std::optional<Vec> ranges;
  for (Index k = 0; k < values.size(); ++k) {
    const NonlinearConstraint& c = (*nonlinear_)[static_cast<std::size_t>(k)];
    if ((c.lower <= values[k] && values[k] <= c.upper) || (c.lower == c.upper && !equations))
      continue;
    if (c.lower < c.upper) return false;
    if (!ranges) ranges = linearized(x, scales).normals.cwiseAbs() * scales;
    const double allowed = tuning::feasible_set::kMargin * ((*ranges)[k] + std::abs(c.upper));
    if (!(std::abs(values[k] - c.upper) <= allowed)) return false;
  }
  return true;
}

bool FeasibleSet::contains(const Vec& x, const Vec& scales) const {
  return region_.clamp(x) == x && linear_violation(x) == 0 && meets_nonlinear(x, scales, true);
}

std::optional<Vec> FeasibleSet::nearest(const Vec& x, const Metric& metric,
                                        bool on_equations) const {
  using namespace tuning::feasible_set;
  const Vec none = Vec::Zero(x.size());
  std::optional<Vec> point = region_.clamp(x);
  if (linear_violation(*point) > 0) point = region_.minimize_from(x, none, metric.inverse_root);
  for (int step = 0; point && step < kMostRestorations; ++step) {
    if (meets_nonlinear(*point, metric.scales, on_equations)) return point;
    Inequalities rows = linearized(*point, metric.scales);
    if (!rows.normals.allFinite() || rows.lower.hasNaN() || rows.upper.hasNaN()) break;
    const Vec width = rows.upper - rows.lower;
    const Vec ranges = rows.normals.cwiseAbs() * metric.scales;
    Vec margins = (kMargin * ranges).cwiseMin(width / 2);
    if (!on_equations) margins = (width.array() > 0).select(margins, -tuning::kInfinity);
    const Vec at = rows.normals * *point;
    rows.lower += at + margins;
    rows.upper += at - margins;
    Region tangent = region_;
    tangent.rows.append(rows);
    const Vec from = *point;
    point = tangent.minimize_from(from, none, metric.inverse_root);
    if (!point) break;
    // Newton's step from far off would overshoot, and end at a distant part of the set.
    const double length = (*point - from)
                              .cwiseQuotient(metric.scales.cwiseMax(from.cwiseAbs()))
                              .lpNorm<Eigen::Infinity>();
    if (length > 1) point = region_.clamp(from + (*point - from) / length);
  }
  return std::nullopt;
}

std::optional<Vec> FeasibleSet::nearest_whole(const Vec& x, const Metric& metric) const {
  using namespace tuning::feasible_set;
  FeasibleSet branch = *this;
  struct Box {
    Vec lower;
    Vec upper;
    double distance;  ///< Of the point that it was split at.
  };
  const Vec units = metric.inverse_root.colwise().norm();
  std::vector<Box> open{{region_.lower, region_.upper, 0}};
  for (int tried = 0; !open.empty() && tried < kMostBranches; ++tried) {
    // The nearest box first, and then in depth, which finds some point sooner.
    if (tried < kNearestBranches)
      std::swap(open.back(),
                *std::ranges::min_element(open | std::views::reverse, {}, &Box::distance));
    branch.region_.lower = std::move(open.back().lower);
    branch.region_.upper = std::move(open.back().upper);
    open.pop_back();
    const std::optional<Vec> point = branch.nearest(x, metric);
    if (!point) continue;
    Vec rounded = (whole_.array() > 0).select(point->array().round() + 0.0, *point);
    if (contains(rounded, metric.scales)) return rounded;
    Index j = 0;
    if ((rounded - *point).cwiseAbs().maxCoeff(&j) == 0) continue;
    Box below{branch.region_.lower, branch.region_.upper, (*point - x).cwiseQuotient(units).norm()};
    Box above = below;
    below.upper[j] = std::floor((*point)[j]);
    above.lower[j] = below.upper[j] + 1;
    // The last one is taken first.
    if (rounded[j] < (*point)[j]) std::swap(below, above);
    open.insert(open.end(), {below, above});
  }
  return std::nullopt;
}

std::optional<Vec> FeasibleSet::nearest_after_step(const Vec& x, Index j, double step,
                                                   const Metric& metric) const {
  if (linear_.count() == 0) return std::nullopt;
  FeasibleSet beyond = *this;
  (step > 0 ? beyond.region_.lower : beyond.region_.upper)[j] = x[j] + step;
  return beyond.nearest_whole(x, metric);
}

Vec FeasibleSet::rounded_at_random(const Vec& x, Rng& rng) const {
  Vec best = x;
  double least = tuning::kInfinity;
  for (int attempt = 0; attempt < tuning::feasible_set::kMostRoundings && least > 0; ++attempt) {
    Vec point = x;
    for (const Index j : indices_of(whole_))
      point[j] = std::floor(x[j] + boost::random::uniform_01<>()(rng));
    point = region_.clamp(point);
    if (const double violation = linear_violation(point); attempt == 0 || violation < least)
      std::tie(best, least) = std::pair(point, violation);
  }
  return best;
}

}  // namespace riskmin::detail
