#include "lib/solver/methods/constrained/grid_moves.hpp"

#include <algorithm>
#include <cmath>
#include <tuple>
#include <utility>

#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {
namespace {

/// One step in the first entry and one in the second. A single step has 0 as its second.
struct GridMove {
  Index first;
  double first_step;
  Index second;
  double second_step;
  double merit = 0;
};

/// Adds what one response makes of each move. A limit costs only where it is violated, and then
/// more than the objective could gain by that.
void add_merits(std::vector<GridMove>& moves, const Vec& x, double level, const LocalModel& model,
                Index k) {
  const Response& response = model.responses[static_cast<std::size_t>(k)];
  const Vec z = model.z_of(x);
  const Vec slopes = model.whitening.transpose() * (response.gradient + response.hessian * z);
  const Mat hessian = model.whitening.transpose() * response.hessian * model.whitening;
  if (std::isnan(level)) level = response.at(z);
  const double size = response.gradient.norm();
  const double price = size > 0 ? 2 * model.responses.front().gradient.norm() / size : 0;
  for (GridMove& m : moves) {
    const auto alone = [&](Index j, double step) {
      return step * (slopes[j] + step * hessian(j, j) / 2);
    };
    const double change = alone(m.first, m.first_step) + alone(m.second, m.second_step) +
                          (m.first_step * m.second_step * hessian(m.first, m.second));
    m.merit += k == 0 ? change : price * std::max(0.0, level + change);
  }
}

}  // namespace

std::optional<GridPoint> complete(const Vec& x, const LocalModel& model, const FeasibleSet& set) {
  using namespace tuning::race;
  const FeasibleSet held = set.with_whole_entries_of(x);
  if (set.region().clamp(x) != x) return std::nullopt;
  GridPoint point{x, Vec::Constant(std::max<Index>(0, model.limits()), kUnknown)};
  if (held.region().lower == held.region().upper || model.empty())
    return set.contains(x, x.cwiseAbs().cwiseMax(1)) ? std::optional(point) : std::nullopt;

  LocalModel mendable = model;
  const Mat directions = model.whitening * held.free_directions(Vec::Ones(x.size()));
  for (Index k = 0; k < model.limits(); ++k) {
    Response& limit = mendable.limit(k);
    const Eigen::ArrayXd slopes = (directions.transpose() * limit.gradient).array();
    if ((slopes.abs() >
         kClearSlope * limit.slope_error * directions.colwise().norm().transpose().array())
            .any()) {
      point.prices[k] = 0;
    } else {
      limit.level = -tuning::kInfinity;
    }
  }
  Region bounds = held.region();
  const Vec reach = kMostDeviations * model.shape.rowwise().norm();
  bounds.lower = held.region().clamp(model.centre - reach);
  bounds.upper = held.region().clamp(model.centre + reach);
  if (const auto step = solve_program(mendable, held, bounds, tuning::kInfinity)) {
    return GridPoint{step->x, point.prices + step->multipliers.head(model.limits())};
  }
  const std::optional<Vec> nearest = held.nearest(x, model.metric());
  if (!nearest) return std::nullopt;
  return GridPoint{*nearest, Vec::Constant(model.limits(), kUnknown)};
}

void for_each_neighbour(const Vec& x, const Vec& means, const LocalModel& model,
                        const FeasibleSet& set, const std::function<bool(const Vec&)>& take) {
  std::vector<GridMove> moves;
  for (const Index j : indices_of(set.whole())) {
    if (x[j] > set.region().lower[j]) moves.push_back({j, -1, j, 0});
    if (x[j] < set.region().upper[j]) moves.push_back({j, 1, j, 0});
  }
  const std::size_t singles = moves.size();
  for (std::size_t a = 0; a < singles; ++a) {
    for (std::size_t b = a + 1; b < singles; ++b) {
      if (moves[a].first != moves[b].first)
        moves.push_back({moves[a].first, moves[a].first_step, moves[b].first, moves[b].first_step});
    }
  }
  for (Index k = 0; k <= model.limits(); ++k)
    add_merits(moves, x, means.size() > 0 ? means[k] : kUnknown, model, k);
  // No two moves tie, so the order is the same with every standard library.
  const auto order = [](const GridMove& m) {
    return std::tuple(std::isnan(m.merit) ? tuning::kInfinity : m.merit, m.first, m.first_step,
                      m.second, m.second_step);
  };
  std::ranges::sort(std::span(moves).first(singles), {}, order);
  std::ranges::sort(std::span(moves).subspan(singles), {}, order);

  // The two kinds take turns, so that the many double steps do not crowd out the single ones.
  for (std::size_t turn = 0; turn < std::max(singles, moves.size() - singles); ++turn) {
    for (const std::size_t place : {turn < singles ? turn : moves.size(), singles + turn}) {
      if (place >= moves.size()) continue;
      Vec point = x;
      point[moves[place].first] += moves[place].first_step;
      point[moves[place].second] += moves[place].second_step;
      if (!take(point)) return;
    }
  }
}

Vec descend_on_grid(Vec x, const LocalModel& model, const FeasibleSet& set, const Vec& from,
                    double distance) {
  const auto in_range = [&](const Vec& point) {
    return (model.whitening * (point - from)).norm() <= distance || (point - from).lpNorm<1>() <= 2;
  };
  const auto rank_of = [&](const Vec& point) {
    const Vec z = model.z_of(point);
    double over = 0;
    for (Index k = 0; k < model.limits(); ++k) {
      const double slope = model.limit(k).gradient.norm();
      if (slope > 0) over += std::max(0.0, model.limit(k).at(z)) / slope;
    }
    const double bend = (model.axes.transpose() * z).cwiseAbs2().dot(model.curvatures);
    return std::pair(over, model.responses.front().gradient.dot(z) + (bend / 2));
  };
  if (!in_range(x)) x = from;
  auto rank = rank_of(x);
  for (int step = 0; step < tuning::calibration::kMostGridSteps; ++step) {
    const Vec last = x;
    int tried = 0;
    for_each_neighbour(last, {}, model, set, [&](const Vec& point) {
      if (const auto own = rank_of(point);
          own < rank && in_range(point) && set.contains(point, model.scales))
        std::tie(x, rank) = std::pair(point, own);
      return ++tried < tuning::calibration::kMostGridTrials;
    });
    if (x == last) break;
  }
  return x;
}

}  // namespace riskmin::detail
