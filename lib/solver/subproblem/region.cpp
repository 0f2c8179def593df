#include "lib/solver/subproblem/region.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cassert>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

/// One value for each entry: those `given`, or `usual`, and `beyond` past the user's entries.
Vec spread_over(const std::vector<double>& given, std::string_view name, Index user_entries,
                Index size, double usual, double beyond) {
  Vec values = Vec::Constant(size, beyond);
  if (given.size() > 1 && std::ssize(given) != user_entries) {
    throw std::invalid_argument(
        fmt::format("{} has {} entries, but x has {}", name, given.size(), user_entries));
  }
  values.head(user_entries) =
      given.size() > 1 ? Vec(view_of(given))
                       : Vec::Constant(user_entries, given.empty() ? usual : given.front());
  if (values.hasNaN()) throw std::invalid_argument(fmt::format("{} has NaN", name));
  return values;
}

Inequalities rows_of(const std::vector<LinearConstraint>& linear, Index user_entries, Index size) {
  const Index count = std::ssize(linear);
  Inequalities rows{Mat::Zero(count, size), Vec(count), Vec(count)};
  for (Index k = 0; const LinearConstraint& row : linear) {
    const auto refuse = [&](std::string_view cause) {
      throw std::invalid_argument(fmt::format("linear constraint {} {}", k, cause));
    };
    if (std::ssize(row.coefficients) != user_entries)
      refuse(fmt::format("has {} coefficients, but x has {} entries", row.coefficients.size(),
                         user_entries));
    if (!view_of(row.coefficients).allFinite()) refuse("has a coefficient that is not finite");
    if (!(row.lower <= row.upper) || row.lower == tuning::kInfinity ||
        row.upper == -tuning::kInfinity)
      refuse(fmt::format("has no room between lower {} and upper {}", row.lower, row.upper));
    rows.normals.row(k).head(user_entries) = view_of(row.coefficients);
    rows.lower[k] = row.lower;
    rows.upper[k++] = row.upper;
  }
  return rows;
}

}  // namespace

Region::Region(const Constraint& c, Index entries_of_user, Index size)
    : user_entries(entries_of_user) {
  if (!c.budget && (!c.costs.empty() || c.spend_all))
    throw std::invalid_argument("costs and spend_all need a budget");
  if (c.penalty && !c.prox) throw std::invalid_argument("a penalty needs its prox");
  if (c.prox && c.budget)
    throw std::invalid_argument("a prox stands in place of a budget, not beside one");
  if (c.prox && !(c.linear.empty() && c.nonlinear.empty()))
    throw std::invalid_argument("a prox cannot stand beside linear or nonlinear constraints");
  if (!c.linear.empty() && std::cmp_greater(size, tuning::matrices::kLargestFull)) {
    throw std::invalid_argument(
        fmt::format("linear constraints take at most {} variables; a budget takes any number",
                    tuning::matrices::kLargestFull));
  }
  if (c.lower.empty() && c.upper.empty() && !c.budget && !c.prox && c.linear.empty()) return;
  lower = spread_over(c.lower, "lower", user_entries, size, -tuning::kInfinity, -tuning::kInfinity);
  upper = spread_over(c.upper, "upper", user_entries, size, tuning::kInfinity, tuning::kInfinity);
  for (Index j = 0; j < user_entries; ++j) {
    if (lower[j] <= upper[j] && lower[j] < tuning::kInfinity && upper[j] > -tuning::kInfinity)
      continue;
    throw std::invalid_argument(
        fmt::format("entry {} has no room between lower {} and upper {}", j, lower[j], upper[j]));
  }
  if (c.prox) custom = &c;
  if (c.budget) set_budget(c);
  rows = rows_of(c.linear, user_entries, size);
  if (rows.count() > 0 &&
      !minimize_from(clamp(Vec::Zero(size)), Vec::Zero(size), Mat::Identity(size, size)))
    throw std::invalid_argument("no point within the bounds meets all linear constraints");
}

void Region::set_budget(const Constraint& c) {
  costs = spread_over(c.costs, "costs", user_entries, lower.size(), 1, 0);
  budget = *c.budget;
  spend_all = c.spend_all;
  if (!costs.allFinite() || !std::isfinite(budget) || costs.isZero(0))
    throw std::invalid_argument("budget and costs must be finite, and some cost not 0");
  const auto spent = [&](const Vec& cheap, const Vec& dear) {
    return (costs.array() != 0)
        .select(costs.array() * (costs.array() > 0).select(cheap, dear).array(), 0)
        .sum();
  };
  const double slack = tuning::region::kBudgetSlack * std::abs(budget);
  if (spent(lower, upper) > budget + slack || (spend_all && spent(upper, lower) < budget - slack)) {
    throw std::invalid_argument(
        fmt::format("no point within the bounds meets the budget of {}", budget));
  }
}

double Region::penalty(const Vec& x) const {
  return custom != nullptr && custom->penalty
             ? custom->penalty(span_of(x).first(static_cast<std::size_t>(user_entries)))
             : 0;
}

Vec Region::prox(const Vec& x, double step) const {
  if (custom == nullptr) return project(x, Vec::Ones(x.size()));
  Vec z = x;
  custom->prox({z.data(), static_cast<std::size_t>(user_entries)}, step);
  return clamp(z);
}

// The projection is clamp(x - m costs / metric) for the budget's multiplier m. What it spends falls
// piecewise linearly with m, so Newton's method finds m, safeguarded by bisection.
Vec Region::project(const Vec& x, const Vec& metric) const {
  assert(metric.size() == x.size());
  if (rows.count() > 0) {
    const Mat inverse_root = metric.cwiseSqrt().cwiseInverse().asDiagonal();
    return minimize_from(x, Vec::Zero(x.size()), inverse_root).value_or(clamp(x));
  }
  Vec z = clamp(x);
  if (costs.size() == 0 || (!spend_all && costs.dot(z) <= budget)) return z;
  const Vec rates = costs.cwiseQuotient(metric);
  Vec from = x;
  // From far away the first round leaves a rounding error of that distance's size.
  for (int round = 0; round < 2; ++round, from = z) {
    double low = -tuning::kInfinity;
    double high = tuning::kInfinity;
    double multiplier = 0;
    double stride = 0;
    for (int k = 0; k < tuning::region::kMostProjectionSteps; ++k) {
      z = clamp(from - multiplier * rates);
      const double over = costs.dot(z) - budget;
      if (std::abs(over) <=
          tuning::region::kProjectionTolerance * costs.cwiseProduct(z).lpNorm<1>())
        return z;
      (over > 0 ? low : high) = multiplier;
      const double slope = inside(z).dot(costs.cwiseProduct(rates));
      double next = multiplier + (over / slope);
      if (!(next > low && next < high)) {
        stride =
            std::max(tuning::region::kBracketGrowth * stride, std::abs(over) / costs.dot(rates));
        next =
            std::isfinite(high - low) ? (low + high) / 2 : multiplier + std::copysign(stride, over);
      }
      if (std::exchange(multiplier, next) == next) break;
    }
  }
  return z;
}

bool Region::budget_binds(const Vec& x) const {
  return costs.size() > 0 &&
         (spend_all || costs.dot(x) >= budget - (tuning::region::kBudgetSlack *
                                                 costs.cwiseProduct(x).lpNorm<1>()));
}

Inequalities Region::inequalities(Index size) const {
  const Vec endless = Vec::Constant(size, tuning::kInfinity);
  if (!active()) return {Mat::Identity(size, size), -endless, endless};
  Inequalities all{Mat::Identity(size, size), lower, upper};
  if (costs.size() > 0) {
    all.append({costs.transpose(), Vec::Constant(1, spend_all ? budget : -tuning::kInfinity),
                Vec::Constant(1, budget)});
  }
  all.append(rows);
  return all;
}

std::optional<Vec> Region::minimize_from(const Vec& x, const Vec& gradient,
                                         const Mat& inverse_root) const {
  const Index size = x.size();
  const Inequalities all = inequalities(size);
  // Two limits that meet may seem not to, by the rounding of these sums.
  const Vec at = all.normals * x;
  const Vec slack = tuning::region::kSumRounding * (all.normals.cwiseAbs() * x.cwiseAbs());
  const auto within = [&](const Vec& room) -> Vec {
    return (room.array().abs() <= slack.array()).select(0, room);
  };
  const auto step = solve_quadratic_program(
      inverse_root, gradient, {all.normals, within(all.lower - at), within(all.upper - at)});
  if (!step) return std::nullopt;
  const auto held = step->multipliers.head(size).array();
  return clamp((held > 0).select(all.upper.head(size),
                                 (held < 0).select(all.lower.head(size), x + step->x)));
}

Face Region::face_at(const Vec& x, Vec free) const {
  Face face{std::move(free)};
  if (budget_binds(x)) face.normals.push_back(costs);
  for (Index k = 0; k < rows.count(); ++k) {
    const Vec terms = rows.normals.row(k).transpose().cwiseProduct(x);
    const double room = std::min(rows.upper[k] - terms.sum(), terms.sum() - rows.lower[k]);
    if (room <= tuning::region::kBudgetSlack * terms.lpNorm<1>())
      face.normals.emplace_back(rows.normals.row(k));
  }
  return face;
}

Vec Region::ranges() const {
  Vec widths = upper - lower;
  if (costs.size() == 0 || budget == 0) return widths;
  return widths.cwiseMin((budget / costs.array()).abs().matrix());
}

bool Region::contains(const Vec& x) const {
  return clamp(x) == x && (prox(x, 0) - x).norm() <= tuning::region::kFeasibleTolerance * x.norm();
}

Vec Region::longest_differences(const Vec& x, const Vec& scales) const {
  using namespace tuning::region;
  if (!active()) return scales / 2;
  return ((x - lower).cwiseMin(upper - x) / kBoundDivisor)
      .cwiseMax(scales / kShortestDifferenceDivisor)
      .cwiseMin(scales / 2);
}

Region Region::short_of_bounds(const Vec& x, const Vec& scales) const {
  Region near = *this;
  if (!active() || custom != nullptr) return near;
  for (Vec* bound : {&near.lower, &near.upper}) {
    const Vec gap = *bound - x;
    *bound = (gap.array().abs() < tuning::kNearBound * scales.array())
                 .select(*bound, x + tuning::kShareToBound * gap)
                 .eval();
  }
  return near;
}

Vec Region::beside(const Vec& x, const Vec& intervals) const {
  const Vec above = clamp(x + intervals);
  const Vec below = clamp(x - intervals);
  return (2 * (above - x).array() >= (x - below).array()).select(above, below);
}

Vec Region::inside(const Vec& x) const {
  if (!active()) return Vec::Ones(x.size());
  return (x.array() > lower.array() && x.array() < upper.array()).cast<double>();
}

Vec Region::possibly_free(const Vec& x, const Vec& gradient, const Vec& errors) const {
  if (!active()) return inside(x);
  // Rows take up an unknown part of the gradient, so the bounds are taken as they stand.
  if (rows.count() > 0) return inside(x);
  const Vec free = inside(x);
  Vec multipliers = gradient;
  if (budget_binds(x)) {
    const Vec open = free.cwiseProduct(costs);
    if (open.isZero(0)) return (lower.array() < upper.array()).cast<double>();
    multipliers -= open.dot(gradient) / open.squaredNorm() * costs;
  }
  const auto doubtful = multipliers.array().abs() < tuning::kSignificantErrors * errors.array() &&
                        lower.array() < upper.array();
  return doubtful.select(1, free);
}

}  // namespace riskmin::detail
