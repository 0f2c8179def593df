// For simulators whose noise is new at every call. No comparison of two points can then be trusted,
// so this takes damped Newton steps on wide contrasts and averages them. See docs/simulation.md.

#include "lib/solver/controller.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lib/solver/pooled/state.hpp"
#include "lib/solver/surface/contrasts.hpp"

namespace riskmin::detail {
namespace {

class SurfaceController final : public Controller {
 public:
  SurfaceController(const Problem& problem, bool gradients)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        region_(problem.region),
        gradients_(gradients),
        x_(view_of(problem.start)),
        average_(x_),
        safe_(x_),
        scales_((view_of(problem.scales).array() > 0).select(view_of(problem.scales), 1.0)),
        intervals_(scales_ / 4),
        curvature_(Vec::Zero(x_.size())),
        precision_(curvature_),
        turns_(curvature_),
        trend_(curvature_) {}

  void advance(Iteration& row) override {
    at_boundary_(samples_);
    const std::uint64_t pairs = next_pairs();
    const Vec centre = place_design();
    const Contrasts seen =
        measure_contrasts(estimator_, centre, intervals_, pairs, gradients_, samples_);
    batch_size_ = 2 * pairs;
    pairs_ += static_cast<double>(pairs);
    if (seen.failed > 0.5) {
      retreat();
    } else {
      safe_ = x_;
      retreats_ = 0;
      risk_.add(seen.value, 2 * pairs_);
      pool_curvature(seen);
      choose_intervals(seen, step(seen, centre));
      row.step = 1;
    }
    const Welford risk = risk_.estimate();
    row.samples = samples_;
    row.batch_size = batch_size_;
    row.risk = risk.mean;
    row.risk_error = risk.standard_error();
  }

  void report(Summary& summary) const override {
    const Welford risk = risk_.estimate();
    summary.samples = samples_;
    summary.batch_size = batch_size_;
    if (risk.count == 0) return;
    summary.risk = risk.mean;
    summary.risk_error = risk.standard_error();
    summary.objective = risk.mean + region_.penalty(average_);
  }

  void conclude(Summary& summary, bool /*interrupted*/) override { report(summary); }

  void transfer(Archive& archive) override {
    archive(x_, average_, safe_, scales_, intervals_, curvature_, precision_, turns_, trend_,
            pairs_, averaged_, samples_, batch_size_, retreats_, risk_.older, risk_.newer);
  }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(average_); }
  [[nodiscard]] double l2() const override { return 0; }

 private:
  [[nodiscard]] std::uint64_t next_pairs() const {
    if (samples_ >= options_.max_samples.value_or(~std::uint64_t{0}))
      throw Halt(Status::max_samples, "the budget of samples is spent");
    const std::uint64_t left = estimator_.calls_left() / 2;
    if (left < 4) throw Estimator::out_of_calls();
    // It sees no excess risk, so with a tolerance alone it would never end.
    if (options_.tolerance && !options_.max_calls && pairs_ > 500'000)
      throw Halt(Status::stalled, "a tolerance needs common random numbers");
    const double wanted = std::max({8.0, std::sqrt(pairs_), pairs_ / 50});
    return std::min(left, static_cast<std::uint64_t>(wanted));
  }

  /// Beside a bound the design lies a little further in.
  Vec place_design() {
    intervals_ = intervals_.cwiseMin(scales_ / 2);
    if (!region_.active()) return x_;
    const Vec room = ((x_ - region_.lower).cwiseMin(region_.upper - x_) / 2).cwiseMax(scales_ / 30);
    intervals_ = intervals_.cwiseMin(room).cwiseMin((region_.upper - region_.lower) / 3);
    const Vec margin = 1.2 * intervals_;
    return x_.cwiseMax(region_.lower + margin).cwiseMin(region_.upper - margin);
  }

  void retreat() {
    if (++retreats_ > 20) throw Halt(Status::non_finite, "the objective was NaN or infinite");
    x_ = (x_ + safe_) / 2;
    intervals_ /= 2;
  }

  /// Entries that cannot move have no interval, and count as having one of their scale.
  [[nodiscard]] Eigen::ArrayXd units() const {
    return (intervals_.array() > 0).select(intervals_, scales_);
  }

  void pool_curvature(const Contrasts& seen) {
    const Eigen::ArrayXd squares = units().square();
    for (Index j = 0; j < x_.size(); ++j) {
      const double weight = std::pow(squares[j] / seen.bend_error[j], 2);
      if (!(weight > 0) || !std::isfinite(weight)) continue;
      precision_[j] += weight;
      curvature_[j] += weight / precision_[j] * (seen.bend[j] / squares[j] - curvature_[j]);
    }
  }

  /// Returns the step, in intervals.
  Vec step(const Contrasts& seen, const Vec& centre) {
    const Eigen::ArrayXd unit = units();
    const Eigen::ArrayXd bend = curvature_.array().max(0) * unit.square();
    const Eigen::ArrayXd slope = seen.slope.array() + bend * (x_ - centre).array() / unit;
    // After Kesten: the gain falls when the slope turns against its trend, and recovers a little
    // when it does not.
    turns_ = (turns_.array() + (slope * trend_.array() < 0).cast<double>() * 1.6 - 0.6).max(0);
    const double noise_weight = gradients_ ? 1 : 2;
    const Eigen::ArrayXd damping =
        (bend + noise_weight * seen.slope_error.array()) * (1 + turns_.array() / 2).sqrt();
    const Eigen::ArrayXd firm = damping.max(slope.abs() / 1.5);
    const Eigen::ArrayXd metric = (firm > 0 && firm.isFinite()).select(firm, 1e300) / unit.square();
    const Vec target = x_.array() - slope / unit / metric;
    const Vec next = region_.custom != nullptr ? region_.prox(target, 1 / metric.mean())
                                               : region_.project(target, metric.min(1e300));
    const Vec move = (next - x_).array() / unit;
    x_ = next;
    scales_ = scales_.cwiseMax(x_.cwiseAbs());
    trend_ = 0.8 * trend_ + move * -0.2;
    // What was learned far from here counts for less, as do the iterates from there.
    precision_.array() *= (-0.05 - move.array().square() / 2).exp();
    averaged_ = (averaged_ + 1) * (trend_.lpNorm<Eigen::Infinity>() > 0.5 ? 0 : 1);
    average_ = region_.clamp(average_ + 3 / (averaged_ + 3) * (x_ - average_));
    return move;
  }

  /// An interval is as wide as it can be before its bend, and so its bias, stands out of the noise.
  void choose_intervals(const Contrasts& seen, const Vec& move) {
    const double wanted = 3 * seen.scatter / std::cbrt(pairs_);
    for (Index j = 0; j < x_.size(); ++j) {
      const double square = intervals_[j] * intervals_[j];
      const double surely = (curvature_[j] - 1 / std::sqrt(precision_[j])) * square;
      double factor = surely > wanted ? std::max(0.6, std::sqrt(wanted / surely)) : 1;
      if (curvature_[j] * square < wanted || std::abs(move[j]) > 1) factor = 1.2;
      if (seen.failed > 0) factor = 1 - seen.failed;
      intervals_[j] = std::max(intervals_[j] * factor, 1e-7 * scales_[j]);
    }
  }

  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Options& options_;
  const Region& region_;
  bool gradients_;

  Vec x_;
  Vec average_;
  Vec safe_;
  Vec scales_;
  Vec intervals_;
  Vec curvature_;
  Vec precision_;  ///< Of the curvature: one over its variance.
  Vec turns_;
  Vec trend_;  ///< Of recent steps, in intervals, with the slope's sign.
  double pairs_ = 0;
  double averaged_ = 0;
  std::uint64_t samples_ = 0;
  std::uint64_t batch_size_ = 0;
  int retreats_ = 0;
  RecentRisk risk_;
};

}  // namespace

std::unique_ptr<Controller> make_surface_controller(const Problem& problem, bool gradients) {
  return std::make_unique<SurfaceController>(problem, gradients);
}

}  // namespace riskmin::detail
