#include "lib/solver/methods/constrained/search.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "lib/solver/methods/cloud/shape.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {

Search::Search(Vec scales, Index multipliers, bool has_gradients)
    : scales_(std::move(scales)), data_(has_gradients), multipliers_(Vec::Zero(multipliers)) {}

void Search::begin(const Vec& x, const FeasibleSet& set) {
  const Vec first = scales_ / std::sqrt(std::max(4.0, static_cast<double>(x.size())));
  const Vec last = shape_.size() > 0 ? Vec(shape_.rowwise().norm()) : first;
  shape_ = set.free_directions((last.array() > 0).select(last, first));
  x_ = last_good_ = x;
  last_move_ = Vec::Zero(x.size());
  data_.forget();
  model_ = {};
  blind_ = false;
  short_moves_ = 0;
}

bool Search::is_at_grid(const FeasibleSet& set) const {
  return shape_.rowwise().norm().cwiseProduct(set.whole()).maxCoeff() < tuning::search::kAtGrid;
}

bool Search::advance(Replications& replications, const FeasibleSet& set, double budget,
                     std::uint64_t calls_left, std::uint64_t seed) {
  using namespace tuning::cloud;
  const Index size = shape_.cols();
  // A gradient tells of all directions at once, so more samples serve better than more pairs.
  const Index moved = 2 * std::min<Index>(size, data_.uses_gradients() ? 1 : kMostPairs);
  const auto each = static_cast<double>(1 + moved);
  const double wanted = std::max(round_size(size, data_.size(), data_.used()),
                                 std::min(kLeastShareOfBudget * budget, kLargestLeastRound));
  const double most = std::max(1.0, std::floor(budget / (tuning::search::kFewestRounds * each)));
  const auto samples =
      static_cast<Index>(std::min({std::max(2.0, std::ceil(wanted / each)), most,
                                   std::floor(static_cast<double>(calls_left) / each)}));
  if (samples == 0) return false;

  limit_shape(set);
  Rng rng(~seed, rounds_++);
  const Round round = call(replications, set, samples, moved, rng);
  if (!centre_holds(round, replications) || data_.size() < 3 || leave_blindness(round)) return true;
  model_ = {.centre = x_,
            .scales = scales_,
            .shape = shape_,
            .whitening = whitening_of(shape_, scales_),
            .responses = {},
            .axes = {},
            .curvatures = {}};
  step(data_.fit(model_, replications.limits(), multipliers_, !is_travelling()), set);
  return true;
}

void Search::limit_shape(const FeasibleSet& set) {
  using namespace tuning::search;
  if (blind_) {
    confine(x_, set.region().ranges().cwiseMin(kWidestBlind * scales_), {1, 1}, Region(), shape_);
  } else {
    confine(x_, scales_, {tuning::cloud::kCautiousWidth, tuning::cloud::kPairedDeviationsToBound},
            set.region(), shape_);
  }
  // As at a bound: points that reach far across a constraint that binds tell little of moves along
  // it.
  const Inequalities& rows = set.linear();
  for (Index k = 0; k < rows.count() && !blind_; ++k) {
    if (rows.lower[k] == rows.upper[k]) continue;
    const double at = rows.normals.row(k).dot(x_);
    const double room =
        std::min(at - rows.lower[k], rows.upper[k] - at) / tuning::cloud::kPairedDeviationsToBound;
    const double usual =
        rows.normals.row(k).transpose().cwiseProduct(shape_.rowwise().norm()).norm();
    narrow(rows.normals.row(k) * shape_, std::max(room, usual / tuning::cloud::kRangeAtBound),
           shape_);
  }
  if (set.whole().isZero(0)) return;
  // Rounding spreads the points anyway, and no direction is thinner than that spread.
  const Mat spread =
      kLeastWholeDeviation * whitening_of(shape_, scales_) * set.whole().asDiagonal();
  const Eigen::SelfAdjointEigenSolver<Mat> eigen(spread * spread.transpose());
  shape_ = shape_ * eigen.eigenvectors() * eigen.eigenvalues().cwiseMax(1).cwiseSqrt().asDiagonal();
}

Region Search::bounds_for(const FeasibleSet& set) const {
  Region near = set.region().short_of_bounds(x_, scales_);
  near.lower = (set.whole().array() > 0).select(set.region().lower, near.lower);
  near.upper = (set.whole().array() > 0).select(set.region().upper, near.upper);
  return near;
}

Search::Round Search::call(Replications& replications, const FeasibleSet& set, Index samples,
                           Index moved, Rng& rng) {
  const Index each = 1 + moved;
  const Mat moves = shape_ * mirrored_draws(shape_.cols(), samples * moved, rng);
  const Region bounds = bounds_for(set);
  const FeasibleSet::Metric metric = metric_of(shape_, scales_);
  const std::uint64_t first = replications.fresh(static_cast<std::uint64_t>(samples));
  Mat points(x_.size(), samples * each);
  std::vector<std::uint64_t> ids;
  Vec labels(points.cols());
  for (Index k = 0; k < points.cols(); ++k) {
    Vec point = x_;
    if (k % each > 0) {
      point = bounds.clamp(x_ + moves.col(k - (k / each) - 1));
      point = set.nearest(point, metric, false).value_or(x_);
    }
    points.col(k) = set.rounded_at_random(point, rng);
    ids.push_back(first + static_cast<std::uint64_t>(k / each));
    labels[k] = static_cast<double>(ids.back());
  }
  Replications::Table table = replications.call(points, std::move(ids), data_.uses_gradients());
  Mat all(table.responses.rows() + set.nonlinear_count(), points.cols());
  for (Index k = 0; k < points.cols(); ++k)
    all.col(k) << table.responses.col(k), set.nonlinear_values(points.col(k));
  tame(all, each, replications);
  data_.add(points, all, table.gradients, labels);
  return {std::move(points), std::move(table.responses), each};
}

// A quadratic cannot follow an explosion, and one such call would outweigh all others.
void Search::tame(Mat& responses, Index each, const Replications& replications) {
  using namespace tuning::search;
  if (usual_.size() == 0) usual_ = depths_ = Vec::Zero(replications.limits());
  Index exploded = 0;
  for (Index k = 0; k < usual_.size(); ++k) {
    const Vec all = responses.row(1 + k).reshaped(each, responses.cols() / each).row(0);
    const Vec centres = all(finite_indices_of(all));
    for (const double value : responses.row(1 + k)) depths_[k] = std::fmax(depths_[k], -value);
    if (centres.size() == 0) continue;
    const double size = centres.cwiseAbs().maxCoeff();
    if (median_of(centres) <= 0) usual_[k] = std::max(usual_[k], size);
    const double ceiling = kExplosion * std::max({usual_[k], size, replications.natural_size(k)});
    for (double& value : responses.row(1 + k)) {
      if (!(value > ceiling && ceiling > 0)) continue;
      value = ceiling * (1 + std::log10(value / ceiling));
      ++exploded;
    }
  }
  if (static_cast<double>(exploded) > kManyExplosions * static_cast<double>(responses.cols()))
    shape_ *= tuning::cloud::kFastShrinking;
}

bool Search::centre_holds(const Round& round, Replications& replications) {
  using namespace tuning::cloud;
  const Index samples = round.points.cols() / round.each;
  const Mat centres = round.responses(Eigen::all, Eigen::seqN(0, samples, round.each));
  const auto succeeded = round.responses.row(0).array().isFinite().reshaped(round.each, samples);
  // A sample that fails everywhere says nothing of where the cloud is.
  const auto sound = static_cast<double>(round.each * succeeded.colwise().any().count());
  if (static_cast<double>(succeeded.count()) < (1 - kManyFailures) * sound)
    shape_ *= kFastShrinking;
  const Observed centre = Observed::of(centres.row(0));
  if (2 * centre.count * static_cast<double>(round.each) > sound) {
    centre_ = centre;
    failed_rounds_ = 0;
    last_good_ = x_;
    replications.note_rises(centres);
    return true;
  }
  if (++failed_rounds_ > kMostFailedRounds)
    throw Halt(Status::non_finite, "the objective was NaN or infinite");
  if (x_ != last_good_) shape_ *= kFastShrinking;
  x_ = last_good_;
  last_move_.setZero();
  return false;
}

// A cloud that has grown to find a slope is too wide to fit, so it moves to where it found one.
bool Search::leave_blindness(const Round& round) {
  if (!blind_) return false;
  Vec violations = round.responses.bottomRows(model_.limits()).cwiseMax(0).colwise().sum();
  violations =
      round.responses.row(0).transpose().array().isFinite().select(violations, tuning::kInfinity);
  Index best = 0;
  const double usual =
      violations(Eigen::seqN(0, violations.size() / round.each, round.each)).minCoeff();
  if (!(violations.minCoeff(&best) < usual)) return false;
  x_ = round.points.col(best);
  scales_ = scales_.cwiseMax(x_.cwiseAbs());
  data_.forget();
  blind_ = false;
  return true;
}

// A wait or a chance has a floor, and levels off towards it. No quadratic follows that over a cloud
// in which it changes by much more than its height above the floor.
double Search::largest_size_factor() const {
  using namespace tuning::search;
  double factor = tuning::kInfinity;
  for (Index k = 0; k < model_.limits(); ++k) {
    const Response& limit = model_.limit(k);
    const double allowed =
        depths_[k] + std::max(0.0, limit.level) + (tuning::kSignificantErrors * limit.slope_error);
    if (depths_[k] > 0 && multipliers_[k] > 0)
      factor = std::min(factor, std::sqrt(allowed / limit.gradient.norm()));
  }
  return std::max(factor, tuning::cloud::kFastShrinking);
}

// Such an output falls about exponentially, so its slope and its variance are in proportion to its
// height. This is that height at the limit over its mean in the cloud.
double Search::flattening(Index k) const {
  if (model_.empty() || !(depths_[k] > 0)) return 1;
  return std::max(tuning::search::kMostFlattening,
                  depths_[k] / (depths_[k] + std::max(0.0, model_.limit(k).mean)));
}

LocalModel Search::model() const {
  LocalModel model = model_;
  for (Index k = 0; k < model.limits(); ++k) {
    Response& limit = model.limit(k);
    limit.level *= flattening(k);
    limit.gradient *= flattening(k);
    limit.hessian *= flattening(k);
    limit.slope_error *= flattening(k);
    limit.deviation *= std::sqrt(flattening(k));
  }
  return model;
}

void Search::step(const FittedQuadratic& lagrangian, const FeasibleSet& set) {
  using namespace tuning::cloud;
  using namespace tuning::search;
  if (!lagrangian.hessian.allFinite())
    throw Halt(Status::non_finite, "the fit overflowed: the objective may have no minimum");
  const double root = std::sqrt(static_cast<double>(shape_.cols()));
  const Eigen::SelfAdjointEigenSolver<Mat> eigen(lagrangian.hessian);
  const Response& objective = model_.responses.front();
  const double slope = objective.gradient.norm();
  const double least =
      (kLeastCurvature * lagrangian.slope_error) + (tuning::program::kLeastCurvature * slope);
  model_.axes = eigen.eigenvectors();
  model_.curvatures = eigen.eigenvalues().array().abs().max(least) +
                      (kSlopeDamping * std::min(lagrangian.gradient.norm(), slope) / root);
  // Any curvature will do for an objective that has shown no change at all.
  if (!(model_.curvatures.minCoeff() > std::sqrt(std::numeric_limits<double>::min())))
    model_.curvatures.setOnes();

  blind_ = std::ranges::any_of(std::span(model_.responses).subspan(1), [](const Response& limit) {
    return limit.gradient.norm() < kBlind * limit.level;
  });
  const auto found =
      blind_ ? std::nullopt : solve_program(model_, set, bounds_for(set), kLongestStep);
  if (!found) {
    shape_ *= blind_ ? kBlindGrowth : kFastShrinking;
    short_moves_ = 0;
    return;
  }
  const Vec z = model_.z_of(found->x);
  const bool is_long = z.norm() > kLongStep * root;
  const bool goes_on = z.dot(model_.whitening * last_move_) > 0;
  const double errors =
      lagrangian.slope_error * lagrangian.slope_error * model_.curvatures.cwiseInverse().sum();
  const double free = std::max(0.0, 1 - (static_cast<double>(found->binding) / (root * root)));
  loss_ += kSmoothing * ((free * errors / 2) - loss_);
  multipliers_ += kSmoothing * (found->multipliers - multipliers_);
  improving_ = is_long && goes_on && -lagrangian.gradient.dot(z) > kClearSignal * errors;
  const bool grows = lagrangian.gradient.isZero(0) || (is_long && goes_on);
  const double settling =
      data_.has_few_points(z.size()) ? 1 : paired_size_factor(lagrangian, data_.used());
  reshape(model_.axes, model_.curvatures,
          std::min(grows ? kFastGrowth : settling, largest_size_factor()), scales_, shape_);
  last_move_ = found->x - x_;
  x_ = found->x;
  if (is_long && goes_on) scales_ = scales_.cwiseMax(x_.cwiseAbs());
  short_moves_ = is_long ? 0 : short_moves_ + 1;
}

}  // namespace riskmin::detail
