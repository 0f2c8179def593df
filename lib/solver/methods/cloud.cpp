// For simulators of a few variables whose values jump, or whose noise is new at every call: a
// quadratic is fitted to all calls near a cloud of points, and the cloud moves, turns and changes
// its size by that fit. The numbers in `advance` are the lines of its box in docs/methods.md.

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

#include "lib/solver/methods/cloud/design.hpp"
#include "lib/solver/methods/cloud/neighbours.hpp"
#include "lib/solver/methods/cloud/regression.hpp"
#include "lib/solver/methods/cloud/shape.hpp"
#include "lib/solver/methods/cloud/state.hpp"
#include "lib/solver/methods/methods.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {
namespace {

namespace cloud = tuning::cloud;

class Cloud final : public Controller {
 public:
  Cloud(const Problem& problem, std::unique_ptr<CloudDesign> design)
      : design_(std::move(design)),
        estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        region_(problem.region) {
    s_.x = s_.visit.x = view_of(problem.start);
    s_.scales = problem.scales_or_ones();
    s_.shape = (s_.scales / std::sqrt(std::max(4.0, entries()))).asDiagonal();
    s_.last_move = Vec::Zero(s_.x.size());
    s_.points.resize(s_.x.size(), 0);
  }

  void advance(Iteration& row) override {
    at_boundary_(0);
    const Round round = call_round(next_size());  // 1
    judge_centre(round);                          // 2
    if (s_.values.size() > s_.x.size() + 2) {
      const Mat whitening = whitening_of(s_.shape, s_.scales);
      const FittedQuadratic fit = fit_near(whitening);    // 3
      const Proposal proposal = propose(fit, whitening);  // 4
      reshape(proposal.axes, proposal.curvatures, next_size_factor(fit, proposal), s_.scales,
              s_.shape);  // 5, 6
      move(proposal);
      row.step = 1;
    }
    row.samples = s_.samples;
    row.batch_size = s_.batch_size;
    if (s_.risk.estimate().count > 0) s_.risk.describe(row);
  }

  void report(Summary& summary) const override {
    summary.samples = s_.samples;
    summary.batch_size = s_.batch_size;
    if (s_.risk.estimate().count == 0) return;
    s_.risk.describe(summary);
    summary.objective = summary.risk + region_.penalty(s_.x);
  }
  [[nodiscard]] bool still_improving() const override { return s_.improving; }
  [[nodiscard]] std::string why_no_standard_errors() const override {
    return design_->pairs_samples() ? "standard errors need gradients"
                                    : "standard errors need common random numbers";
  }

  void transfer(Sections& sections) override { s_.transfer(sections); }
  void move_to(const Vec& point) override {
    s_.x = point;
    s_.visit = {point};
    s_.far = false;
  }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(s_.far ? s_.visit.x : s_.x); }

 private:
  struct Round {
    Vec values;
    Welford centre;
    bool centre_failed;
    bool many_failed;
  };

  struct Proposal {
    Mat axes;        ///< Of the Hessian in z.
    Vec curvatures;  ///< Along those, made positive.
    Vec target;
    double signal;  ///< The decrement over the sampling error.
    bool is_long;
    bool goes_on;   ///< In the direction of the last step.
    bool resolved;  ///< Whether the curvature stands out of the noise.
  };

  [[nodiscard]] double entries() const { return static_cast<double>(s_.x.size()); }
  [[nodiscard]] double noise() const { return design_->noise(s_); }

  [[nodiscard]] Index next_size() const {
    // It sees no excess risk, so with a tolerance alone it would never end.
    if (options_.tolerance && !options_.max_calls && s_.samples > cloud::kMostCalls)
      throw Halt(Status::stalled, "a tolerance needs common random numbers");
    return static_cast<Index>(round_size(s_.x.size(), s_.values.size(), s_.used));
  }

  Round call_round(Index wanted) {
    confine(s_.x, s_.scales, {s_.width, design_->deviations_to_bound()}, region_, s_.shape);
    Rng rng(~estimator_.seed(), s_.rounds);
    CloudDesign::Calls calls = design_->lay_out(s_, wanted, estimator_.calls_left(), rng);
    Mat& points = calls.points;
    const Region near = region_.short_of_bounds(s_.x, s_.scales);
    for (auto point : points.colwise()) {
      if (point != s_.visit.x) point = near.clamp(point);
    }
    Vec values = view_of(estimator_.call_each(
        {points.data(), static_cast<std::size_t>(points.size())}, calls.samples));
    ++s_.rounds;
    s_.batch_size = calls.samples.back() + 1 - s_.samples;
    s_.samples += s_.batch_size;

    const Indices finite = finite_indices_of(values);
    const Index kept = s_.values.size() + finite.size();
    s_.points.conservativeResize(Eigen::NoChange, kept);
    s_.points.rightCols(finite.size()) = points(Eigen::all, finite);
    s_.values.conservativeResize(kept);
    s_.values.tail(finite.size()) = values(finite);
    s_.samples_of_points.conservativeResize(kept);
    s_.samples_of_points.tail(finite.size()) = finite.unaryExpr(
        [&](Index k) { return static_cast<double>(calls.samples[static_cast<std::size_t>(k)]); });
    const Welford centre = finite_moments_of(values(calls.centres));
    // A sample that fails at all its points says nothing of where the cloud is.
    double sound = 1;
    if (design_->pairs_samples() && finite.size() > 0)
      sound = values.array()
                  .isFinite()
                  .reshaped(Eigen::AutoSize, calls.centres.size())
                  .colwise()
                  .any()
                  .cast<double>()
                  .mean();
    const bool centre_failed =
        2 * centre.weight <= sound * static_cast<double>(calls.centres.size());
    const bool many_failed =
        static_cast<double>(finite.size()) <
        (1 - cloud::kManyFailures) * sound * static_cast<double>(values.size());
    return {std::move(values), centre, centre_failed, many_failed};
  }

  void judge_centre(const Round& round) {
    if (round.many_failed) s_.shape *= cloud::kFastShrinking;
    s_.failed_rounds = round.centre_failed ? s_.failed_rounds + 1 : 0;
    if (s_.failed_rounds > cloud::kMostFailedRounds)
      throw Halt(Status::non_finite, "the objective was NaN or infinite");
    const double own = round.centre.count > 1 ? round.centre.variance() : 0;
    if (round.centre_failed || !std::isfinite(own) ||
        design_->shows_setback(s_, round.values, round.centre))
      return go_back();

    const auto calls = static_cast<double>(round.centre.count);
    const bool changed = s_.far || (own > 0 && cloud::kNoiseFall * own * s_.degrees < s_.squares);
    const double memory = changed ? cloud::kShortNoiseMemory : cloud::kNoiseMemory;
    s_.squares = (memory * s_.squares) + round.centre.m2;
    s_.degrees = (memory * s_.degrees) + calls - 1;
    s_.visit = {s_.x, round.centre.mean, calls, noise()};
    if (changed) s_.risk = {};
    s_.risk.add(round.centre, static_cast<double>(s_.used) / cloud::kCallsPerCentre);
  }

  void go_back() {
    s_.x = s_.visit.x;
    s_.visit.value = tuning::kInfinity;
    s_.shape *= cloud::kFastShrinking;
    s_.last_move.setZero();
  }

  FittedQuadratic fit_near(const Mat& whitening) {
    const Index size = s_.x.size();
    const auto fewest =
        static_cast<Index>((smallest_round(size) + static_cast<double>(quadratic_terms(size))) /
                           design_->informative_share(size));
    const Neighbours neighbours(whitening * (s_.points.colwise() - s_.x), fewest);
    const Indices near = neighbours.nearest();
    s_.used = near.size();
    FitSettings settings{noise(), s_.penalty, s_.short_moves >= cloud::kCalmSteps};
    if (design_->pairs_samples()) settings.samples = s_.samples_of_points(near);
    FittedQuadratic fit = fit_quadratic(neighbours.z(Eigen::all, near), s_.values(near), settings);
    // With few points to spare, the residuals are not noise but what the penalty leaves.
    s_.residual =
        s_.values.size() > cloud::kPointsForResidual * quadratic_terms(size) ? fit.residual : 0;
    s_.penalty = fit.next_penalty;
    if (const auto kept = neighbours.kept(size + 1)) {
      s_.points = s_.points(Eigen::all, *kept).eval();
      s_.values = s_.values(*kept).eval();
      s_.samples_of_points = s_.samples_of_points(*kept).eval();
    }
    return fit;
  }

  [[nodiscard]] Proposal propose(const FittedQuadratic& fit, const Mat& whitening) const {
    if (!fit.hessian.allFinite())
      throw Halt(Status::non_finite, "the fit overflowed: the objective may have no minimum");
    const Eigen::SelfAdjointEigenSolver<Mat> eigen(fit.hessian);
    const Mat to_axes = eigen.eigenvectors().transpose() * whitening;
    const Vec slopes = eigen.eigenvectors().transpose() * fit.gradient;
    const double least =
        std::max(cloud::kLeastCurvature * fit.slope_error, std::numeric_limits<double>::min());
    const Vec curvatures = eigen.eigenvalues().array().abs().max(least) +
                           (cloud::kSlopeDamping * slopes.stableNorm() / std::sqrt(entries()));
    Vec target = s_.x - s_.shape * eigen.eigenvectors() * slopes.cwiseQuotient(curvatures);
    const Region near = region_.short_of_bounds(s_.x, s_.scales);
    if (near.active() && (near.costs.size() > 0 || !near.contains(target))) {
      const Symmetric hessian{
          true, to_axes.transpose() * (curvatures / curvatures.mean()).asDiagonal() * to_axes};
      const Vec gradient = to_axes.transpose() * slopes / curvatures.mean();
      target = minimize({s_.x, gradient, *make_factorization(hessian), near}).target;
    }
    const Vec step = to_axes * (target - s_.x);
    const double length = step.norm() / std::sqrt(entries());
    if (length > cloud::kLongestStep)
      target = s_.x + cloud::kLongestStep / length * (target - s_.x);
    const Vec errors = Vec::Constant(slopes.size(), fit.slope_error);
    return {.axes = eigen.eigenvectors(),
            .curvatures = curvatures,
            .target = region_.clamp(target),
            .signal = -slopes.dot(step) / errors.dot(errors.cwiseQuotient(curvatures)),
            .is_long = length > cloud::kLongStep,
            .goes_on = step.dot(to_axes * s_.last_move) > 0,
            .resolved = eigen.eigenvalues()[slopes.size() / 2] > cloud::kResolved * least};
  }

  [[nodiscard]] double next_size_factor(const FittedQuadratic& fit, const Proposal& p) const {
    const bool flat = fit.gradient.isZero(0);
    if (flat || (p.is_long && p.goes_on && p.signal > cloud::kSignal)) return cloud::kFastGrowth;
    return design_->size_factor(s_, fit, p.resolved);
  }

  void move(const Proposal& p) {
    s_.last_move = p.target - s_.x;
    s_.x = p.target;
    s_.far = p.is_long;
    s_.short_moves = p.is_long ? 0 : s_.short_moves + 1;
    s_.width = p.resolved && p.curvatures.minCoeff() > noise() ? 1 : cloud::kCautiousWidth;
    s_.improving = p.goes_on && p.signal > cloud::kClearSignal;
    if (p.signal > cloud::kClearSignal) s_.scales = s_.scales.cwiseMax(s_.x.cwiseAbs());
  }

  std::unique_ptr<CloudDesign> design_;
  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Options& options_;
  const Region& region_;
  CloudState s_;
};

}  // namespace

bool suits_cloud(const Problem& problem) {
  const Region& region = problem.region;
  const Index size = std::ssize(problem.start);
  const bool all_move = !region.active() || (region.lower.array() < region.upper.array()).all();
  return !problem.estimator.has_gradient() && size <= cloud::kMostEntries && all_move &&
         region.custom == nullptr && !problem.options.max_samples &&
         static_cast<double>(problem.estimator.calls_left()) >=
             cloud::kFewestRounds * round_size(size, 0, 0);
}

std::unique_ptr<Controller> make_cloud(const Problem& problem) {
  return std::make_unique<Cloud>(problem, make_independent_design());
}

std::unique_ptr<Controller> make_paired_cloud(const Problem& problem) {
  return std::make_unique<Cloud>(problem, make_paired_design(problem.options.max_calls));
}

}  // namespace riskmin::detail
