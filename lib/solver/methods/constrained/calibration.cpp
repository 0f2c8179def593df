#include "lib/solver/methods/constrained/calibration.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "lib/solver/methods/constrained/grid_moves.hpp"
#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {
namespace {

struct LineAtZero {
  double mean;
  double error;
  double slope;
};

/// Fits means = a + b changes, with b near 1 beforehand.
LineAtZero fit_line(const Vec& changes, const Vec& means, const Vec& variances) {
  using namespace tuning::calibration;
  // Without noise, a stage at x itself is exact.
  if (Index exact = 0; variances.minCoeff(&exact) == 0) return {means[exact], 0, 1};
  const Vec weights = variances.minCoeff() * variances.cwiseInverse();
  const double centre = weights.dot(changes) / weights.sum();
  const double mean = weights.dot(means) / weights.sum();
  const Vec spreads = (changes.array() - centre) / variances.array();
  const double prior = 1 / (kSlopeError * kSlopeError);
  const double precision = prior + (spreads.array() * (changes.array() - centre)).sum();
  const double slope =
      std::clamp((prior + (spreads.array() * (means.array() - mean)).sum()) / precision,
                 1 / kLargestCorrection, kLargestCorrection);
  const double variance = (variances.minCoeff() / weights.sum()) + (centre * centre / precision);
  return {mean - (slope * centre), std::sqrt(variance), slope};
}

}  // namespace

Calibration::Calibration(Vec x, LocalModel model, Verdict earlier)
    : x_(std::move(x)),
      model_(std::move(model)),
      earlier_(std::move(earlier)),
      stages_left_(model_.limits() > 0 ? tuning::calibration::kStages : 1) {}

bool Calibration::advance(Replications& replications, const FeasibleSet& set,
                          std::uint64_t calls_left) {
  using namespace tuning::calibration;
  if (stages_left_ == 0 || calls_left == 0) return false;
  const auto size = [&] {
    return static_cast<double>(calls_left) * (kGrowth - 1) /
           (std::pow(kGrowth, static_cast<double>(stages_left_)) - 1);
  };
  while (stages_left_ > 1 &&
         size() < std::min(kSmallestStage, static_cast<double>(calls_left) / kFewestStages))
    --stages_left_;
  const std::uint64_t count =
      stages_left_ > 1 ? static_cast<std::uint64_t>(std::ceil(size())) : calls_left;
  --stages_left_;
  std::vector<Observed> seen = replications.observe(x_, count);
  if (2 * seen.front().count >= static_cast<double>(count)) {
    stages_.push_back({x_, std::move(seen)});
    if (model_.limits() > 0 && !(count < calls_left && retreat(set)))
      move(replications, set, static_cast<double>(calls_left - count));
  } else if (!model_.empty()) {
    x_ = stages_.empty() ? set.nearest_whole(model_.centre, model_.metric()).value_or(x_)
                         : stages_.back().x;
  }
  if (stages_.empty() || model_.limits() <= 0) return true;
  if (stages_left_ == 0) fall_back(replications);
  // More calls would not move a whole point that has proved feasible and has stayed twice.
  const bool stays =
      stages_.size() > 1 && stages_.back().x == x_ && stages_[stages_.size() - 2].x == x_;
  if (stays && !set.whole().isZero(0) &&
      verdict_at(x_, replications, tuning::constrained::kWrongBound / tuning::race::kLooks)
          .feasible)
    stages_left_ = 0;
  return true;
}

void Calibration::fall_back(const Replications& replications) {
  if (verdict(replications).feasible) return;
  x_ = stages_.back().x;
  if (verdict(replications).feasible) return;
  for (std::size_t s = stages_.size(); s-- > 0;) {
    if (!verdict_at(stages_[s].x, replications,
                    tuning::constrained::kWrongBound / tuning::race::kLooks)
             .feasible)
      continue;
    x_ = stages_[s].x;
    return;
  }
}

Calibration::Estimates Calibration::estimates_at(const Vec& x) const {
  const Index responses = std::ssize(stages_.front().seen);
  const Index count = std::ssize(stages_);
  Estimates found{Vec(responses), Vec(responses), Vec(responses), {}};
  for (Index k = 0; k < responses; ++k) {
    const auto place = static_cast<std::size_t>(k);
    Observed pooled{.mean = 0};
    for (const Stage& stage : stages_) {
      const Observed& seen = stage.seen[place];
      pooled.count += seen.count;
      pooled.variance += seen.count / pooled.count * (seen.variance - pooled.variance);
      pooled.third += seen.count / pooled.count * (seen.third - pooled.third);
    }
    if (!model_.empty() && k > 0) pooled = with_prior(pooled, model_.responses[place].deviation);
    Vec changes = Vec::Zero(count);
    Vec means(count);
    Vec variances(count);
    for (Index s = 0; const Stage& stage : stages_) {
      const Observed& seen = stage.seen[place];
      means[s] = seen.mean;
      // A small stage may by chance show too little variance, and would then count for too much.
      variances[s] = std::max(seen.variance, pooled.variance) / seen.count;
      if (!model_.empty()) {
        const Vec move = model_.whitening * (stage.x - x);
        const Response& response = model_.responses[place];
        changes[s] = response.gradient.dot(move);
        // Where the search saw no slope, the stages may still differ by as much as they do here.
        const double slope = std::max(
            response.gradient.norm(),
            std::abs(seen.mean - stages_.back().seen[place].mean) / std::max(1.0, move.norm()));
        const double error =
            std::hypot(tuning::calibration::kCurvatureError * slope, response.slope_error);
        variances[s] += std::pow(error * move.norm(), 2);
      }
      ++s;
    }
    const LineAtZero line = fit_line(changes, means, variances);
    found.means[k] = line.mean;
    found.errors[k] = pooled.count > 1 ? line.error : kUnknown;
    found.slope_factors[k] = line.slope;
    // Stages far from x count for little.
    const double effective = pooled.variance / (line.error * line.error);
    pooled.count = std::fmin(pooled.count, std::max(effective, tuning::calibration::kPriorCalls));
    found.pooled.push_back(pooled);
  }
  return found;
}

// A model that misses by more than it could mend in a move is not to be trusted. The line to an
// earlier point that seemed feasible has a slope that was measured, and takes its place.
bool Calibration::retreat(const FeasibleSet& set) {
  using namespace tuning::calibration;
  const Index limits = model_.limits();
  if (!(earlier_.means.tail(limits).array() <= 0).all() ||
      set.region().clamp(earlier_.x) != earlier_.x)
    return false;
  const Vec away = model_.whitening * (x_ - earlier_.x);
  const double longest = kLongestMove * std::sqrt(static_cast<double>(away.size()));
  double share = 1;
  for (Index k = 0; k < limits; ++k) {
    const auto place = static_cast<std::size_t>(1 + k);
    const auto far_over = [&](const Stage& stage) {
      return stage.seen[place].mean > kFarOver * stage.seen[place].error();
    };
    const double over = stages_.back().seen[place].mean;
    const bool again = stages_.size() > 1 && far_over(stages_[stages_.size() - 2]) &&
                       2 * over > stages_[stages_.size() - 2].seen[place].mean;
    if (!far_over(stages_.back()) || !(again || over > longest * model_.limit(k).gradient.norm()) ||
        away.isZero(0))
      continue;
    const double rise = over - earlier_.means[1 + k];
    share = std::min(share, 1 - (over / rise));
    model_.limit(k).gradient = rise / away.squaredNorm() * away;
    model_.limit(k).slope_error = 0;
  }
  if (share == 1) return false;
  x_ = model_.centre = set.nearest_whole(earlier_.x + share * (x_ - earlier_.x), model_.metric())
                           .value_or(earlier_.x);
  Vec& gradient = model_.responses.front().gradient;
  gradient = gradient.dot(away) / away.squaredNorm() * away;
  return true;
}

// While calls are left, it aims a little inside the margins that they will give, so that the last
// move seldom has to make up for a miss.
void Calibration::move(const Replications& replications, const FeasibleSet& set,
                       double calls_left) {
  using namespace tuning::calibration;
  const Index limits = model_.limits();
  const Vec from = x_;
  // No call will check the last move, so it is a short one.
  const double longest = (calls_left > 0 ? kLongestMove : kLongestLastMove) *
                         std::sqrt(static_cast<double>(model_.shape.cols()));
  for (int solve = 0; solve < (calls_left > 0 ? 1 : kLastSolves); ++solve) {
    Estimates now = estimates_at(x_);
    for (Index k = 0; Observed & pooled : now.pooled) {
      pooled.count += calls_left;
      if (calls_left > 0) now.errors[k] = pooled.error();
      ++k;
    }
    const Vec margins =
        replications.margins(now.pooled, now.means, now.errors, tuning::constrained::kWrongBound);
    if (!margins.allFinite()) return;
    // A move on the grid is never short, so one that no call will check is made only for safety.
    const bool may_stay = solve > 0 || (calls_left == 0 && !set.whole().isZero(0));
    if (may_stay && ((now.means.tail(limits) + margins).array() <= 0).all()) return;
    LocalModel lines = model_;
    const Vec z = model_.z_of(x_);
    for (Index k = 0; k < limits; ++k) {
      Response& limit = lines.limit(k);
      limit.gradient *= now.slope_factors[1 + k];
      limit.hessian.setZero();
      // The program itself lets a limit slip a little.
      const double slip = tuning::program::kLargestMultiplier / tuning::program::kViolationCost *
                          limit.gradient.norm();
      limit.level =
          now.means[1 + k] - limit.gradient.dot(z) +
          ((calls_left > 0 ? kCaution : std::pow(kSpare, 1 + (solve * solve))) * margins[k]) +
          (solve > 0 ? slip : 0);
    }
    LocalModel damped = lines;
    const double damping = lines.responses.front().gradient.norm() / kLongestMove;
    damped.responses.front().gradient -= damping * z;
    damped.curvatures.array() += damping;
    const auto step = solve_program(damped, set, set.region(), kReach);
    if (!step) return;
    const double length = (model_.whitening * (step->x - from)).norm();
    x_ =
        length <= longest
            ? step->x
            : set.nearest(from + longest / length * (step->x - from), model_.metric()).value_or(x_);
    if (set.whole().isZero(0)) continue;
    x_ = descend_on_grid(set.nearest_whole(x_, model_.metric()).value_or(from), lines, set, from,
                         longest);
  }
}

Verdict Calibration::verdict(const Replications& replications) const {
  return verdict_at(x_, replications, tuning::constrained::kWrongBound);
}

Verdict Calibration::verdict_at(const Vec& x, const Replications& replications,
                                double wrong) const {
  const Estimates now = estimates_at(x);
  const Vec margins = replications.margins(now.pooled, now.means, now.errors, wrong);
  return {x, now.means, now.errors,
          ((now.means.tail(margins.size()) + margins).array() <= 0).all()};
}

}  // namespace riskmin::detail
