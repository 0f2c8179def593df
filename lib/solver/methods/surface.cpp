// For simulators whose noise is new at every call. No comparison of two points can then be trusted,
// so this takes damped Newton steps on wide contrasts and averages them. The numbers in `advance`
// are the lines of its box in docs/methods.md.

#include <algorithm>
#include <cmath>

#include "lib/solver/methods/methods.hpp"
#include "lib/solver/methods/surface/contrasts.hpp"
#include "lib/solver/sampling/budgets.hpp"
#include "lib/solver/statistics/risk.hpp"

namespace riskmin::detail {
namespace {

class SurfaceController final : public Controller {
 public:
  explicit SurfaceController(const Problem& problem)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        region_(problem.region),
        gradients_(estimator_.has_gradient()),
        x_(view_of(problem.start)),
        average_(x_),
        last_finite_(x_),
        scales_(problem.scales_or_ones()),
        intervals_(scales_ / 4),
        curvature_(Vec::Zero(x_.size())),
        precision_(curvature_),
        reversals_(curvature_),
        trend_(curvature_) {}

  void advance(Iteration& row) override {
    // A resumed run may have more samples, so it goes back to before a round that they cut to fit.
    if (!cut_to_fit_) at_boundary_(samples_);
    const std::uint64_t pairs = next_pairs();  // 1
    const Vec centre = place_design();
    const Contrasts seen =
        measure_contrasts(estimator_, centre, intervals_, pairs, gradients_, samples_);  // 2
    batch_size_ = 2 * pairs;
    pairs_ += static_cast<double>(pairs);
    if (seen.failed > 0.5) {
      retreat();  // 3
    } else {
      last_finite_ = x_;
      retreats_ = 0;
      risk_.add(seen.value, 2 * pairs_);
      pool_curvature(seen);                 // 4
      const Vec move = step(seen, centre);  // 5
      update_average();                     // 6
      choose_intervals(seen, move);         // 7
      row.step = 1;
    }
    row.samples = samples_;
    row.batch_size = batch_size_;
    risk_.describe(row);
  }

  void report(Summary& summary) const override {
    summary.samples = samples_;
    summary.batch_size = batch_size_;
    if (risk_.estimate().count == 0) return;
    risk_.describe(summary);
    summary.objective = summary.risk + region_.penalty(average_);
  }

  [[nodiscard]] std::string why_no_standard_errors() const override {
    return "standard errors need common random numbers";
  }

  void transfer(Sections& sections) override {
    sections("surface", 1, x_, average_, last_finite_, scales_, intervals_, curvature_, precision_,
             reversals_, trend_, pairs_, averaged_, samples_, batch_size_, retreats_);
    risk_.transfer(sections);
  }
  void move_to(const Vec& point) override {
    x_ = average_ = last_finite_ = point;
    averaged_ = 0;
  }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(average_); }

 private:
  [[nodiscard]] std::uint64_t next_pairs() {
    const auto samples_left = static_cast<double>(Budgets::of(options_).samples_left(samples_));
    if (samples_left == 0) throw Budgets::out_of_samples();
    const std::uint64_t left = estimator_.calls_left() / 2;
    if (left < 4) throw Estimator::out_of_calls();
    // It sees no excess risk, so with a tolerance alone it would never end.
    if (options_.tolerance && !options_.max_calls && pairs_ > 500'000)
      throw Halt(Status::stalled, "a tolerance needs common random numbers");
    const double wanted = std::max({8.0, std::sqrt(pairs_), pairs_ / 50});
    cut_to_fit_ = kPairsOnASample * samples_left < std::floor(wanted);
    return std::min(left,
                    static_cast<std::uint64_t>(std::min(wanted, kPairsOnASample * samples_left)));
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
    x_ = (x_ + last_finite_) / 2;
    intervals_ /= 2;
  }

  /// Entries that cannot move have no interval, and count as having one of their scale.
  [[nodiscard]] Eigen::ArrayXd units() const {
    return (intervals_.array() > 0).select(intervals_, scales_);
  }

  void pool_curvature(const Contrasts& seen) {
    const Eigen::ArrayXd squares = units().square();
    for (Index j = 0; j < x_.size(); ++j) {
      const double weight = std::pow(squares[j] / seen.curvature_error[j], 2);
      if (!(weight > 0) || !std::isfinite(weight)) continue;
      precision_[j] += weight;
      curvature_[j] += weight / precision_[j] * (seen.curvature[j] / squares[j] - curvature_[j]);
    }
  }

  /// Returns the step, in intervals.
  Vec step(const Contrasts& seen, const Vec& centre) {
    const Eigen::ArrayXd unit = units();
    const Eigen::ArrayXd curvature = curvature_.array().max(0) * unit.square();
    const Eigen::ArrayXd slope = seen.slope.array() + curvature * (x_ - centre).array() / unit;
    // After Kesten: the gain falls when the slope turns against its trend, and recovers a little
    // when it does not.
    reversals_ =
        (reversals_.array() + (slope * trend_.array() < 0).cast<double>() * 1.6 - 0.6).max(0);
    const double noise_weight = gradients_ ? 1 : 2;
    const Eigen::ArrayXd damping =
        (curvature + noise_weight * seen.slope_error.array()) * (1 + reversals_.array() / 2).sqrt();
    const Eigen::ArrayXd positive = damping.max(slope.abs() / 1.5);
    const Eigen::ArrayXd metric =
        (positive > 0 && positive.isFinite()).select(positive, 1e300) / unit.square();
    const Vec target = x_.array() - slope / unit / metric;
    const Vec next = region_.custom != nullptr ? region_.prox(target, 1 / metric.mean())
                                               : region_.project(target, metric.min(1e300));
    const Vec move = (next - x_).array() / unit;
    x_ = next;
    scales_ = scales_.cwiseMax(x_.cwiseAbs());
    trend_ = 0.8 * trend_ + move * -0.2;
    // Curvature that was measured far from here counts for less.
    precision_.array() *= (-0.05 - move.array().square() / 2).exp();
    return move;
  }

  /// The answer is a weighted average of the iterates since they last moved steadily one way.
  void update_average() {
    averaged_ = (averaged_ + 1) * (trend_.lpNorm<Eigen::Infinity>() > 0.5 ? 0 : 1);
    average_ = region_.clamp(average_ + 3 / (averaged_ + 3) * (x_ - average_));
  }

  /// An interval is as wide as it can be before its curvature, and so its bias, stands out of the
  /// noise.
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
  Vec last_finite_;
  Vec scales_;
  Vec intervals_;
  Vec curvature_;
  Vec precision_;  ///< Of the curvature: one over its variance.
  Vec reversals_;
  Vec trend_;  ///< Of recent steps, in intervals, with the slope's sign.
  double pairs_ = 0;
  double averaged_ = 0;
  std::uint64_t samples_ = 0;
  std::uint64_t batch_size_ = 0;
  int retreats_ = 0;
  bool cut_to_fit_ = false;  ///< The last round, by the budget of samples.
  RecentRisk risk_;
};

}  // namespace

std::unique_ptr<Controller> make_surface(const Problem& problem) {
  return std::make_unique<SurfaceController>(problem);
}

}  // namespace riskmin::detail
