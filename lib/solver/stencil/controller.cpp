// The pooled method for objectives without gradients: differences under common random numbers, a
// trust region, and the same norm test. See docs/simulation.md.

#include "lib/solver/controller.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "lib/solver/newton/newton.hpp"
#include "lib/solver/pooled/noise.hpp"
#include "lib/solver/stencil/state.hpp"
#include "lib/solver/stencil/stencil.hpp"

namespace riskmin::detail {
namespace {

constexpr Index kMostDirections = 256;
/// A budget should pay for this many batches of the smallest size.
constexpr double kFewestBatches = 10;
constexpr int kMostReuses = 30;

class StencilController final : public Controller {
 public:
  explicit StencilController(const Problem& problem)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        region_(problem.region) {
    StencilState& s = state_;
    s.x = s.safe = view_of(problem.start);
    s.scales = (view_of(problem.scales).array() > 0).select(view_of(problem.scales), 1.0);
    s.intervals = s.scales / 10;
    s.blocked = s.curvature = s.curvature_variance = s.variance = s.roughness = s.evidence =
        Vec::Zero(s.x.size());
    const auto calls = static_cast<double>(estimator_.calls_left());
    const auto points = static_cast<double>((2 * s.x.size()) + 1);
    const double size =
        std::clamp(std::floor(calls / (points * 3 * kFewestBatches)), 2.0, 10 * problem.rarity);
    s.size = static_cast<std::uint64_t>(size);
    const double affordable = std::max(1.0, (calls / (size * kFewestBatches) - 1) / 2);
    directions_ = static_cast<Index>(
        std::min(affordable, static_cast<double>(std::min(s.x.size(), kMostDirections))));
    if (sketching()) {
      // Fewer directions and more steps: a step costs little beside them.
      directions_ = std::max<Index>(1, std::min(directions_ / 3, s.x.size() / 4));
    } else {
      s.coupling = Mat::Identity(s.x.size(), s.x.size());
    }
  }

  void advance(Iteration& row) override {
    StencilState& s = state_;
    const Vec before = seen_.gradient;
    if (reuses_ == 0) draw(row);
    measure();
    if (reuses_ > 0 && !seen_.failed.any()) couple(seen_.gradient - before);
    plan();

    const auto count = static_cast<double>(batch_.size());
    const double sampling = s.noise / (s.worth + count);
    const double rounding =
        16 * std::numeric_limits<double>::epsilon() * std::abs(seen_.value.mean);
    const bool signal = decrement_ > std::max(sampling, rounding);
    const Vec from = s.x;
    row.step = search(sampling);
    if (row.step == 0 && concave_ && leave_ridge(rounding)) row.step = 1;
    moved_ = s.x - from;
    s.scales = s.scales.cwiseMax(s.x.cwiseAbs());
    choose_intervals();

    // While one batch holds signal, it is cheaper to go on with it, and its gradients show how
    // entries interact. Without common random numbers there is nothing to go on with.
    const bool far = s.worth == 0 && row.step > 0 && decrement_ > 2 * sampling;
    const bool smooth = !sketching() && s.roughness.mean() < 0.15;
    reuses_ = far && smooth && reuses_ < kMostReuses && affordable() >= 2 * batch_.size()
                  ? reuses_ + 1
                  : 0;
    if (!far || sketching()) pool(sampling);
    describe(row);
    if (s.noise <= rounding && decrement_ <= rounding && s.worth >= 64 && !estimator_.one_shot() &&
        !flat_) {
      ending_ = Halt(Status::converged, "x minimizes every sample, as far as differences show");
    }
    const double bound = (1.2 + 3 / std::sqrt(s.worth)) * upper_quantile(s.degrees) * excess();
    if (options_.tolerance && !signal && !at_radius_ && s.worth >= 30 &&
        bound <= *options_.tolerance) {
      ending_ = Halt(Status::converged,
                     "the excess risk is below the tolerance, at 95% confidence, apart from the "
                     "bias of differences");
    }
  }

  void report(Summary& summary) const override {
    const Welford risk = state_.risk.estimate();
    summary.samples = state_.samples;
    summary.batch_size = batch_.size();
    if (risk.count == 0) return;
    summary.risk = risk.mean;
    summary.risk_error = risk.standard_error();
    summary.objective = risk.mean + region_.penalty(state_.x);
    summary.excess_risk = excess();
  }

  void conclude(Summary& summary, bool /*interrupted*/) override {
    report(summary);
    if (options_.standard_errors) summary.warnings.emplace_back("standard errors need gradients");
  }

  void transfer(Archive& archive) override { archive(state_, directions_); }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(state_.x); }
  [[nodiscard]] double l2() const override { return 0; }

 private:
  [[nodiscard]] bool sketching() const { return directions_ < state_.x.size(); }
  [[nodiscard]] double excess() const {
    return state_.worth > 0 && !flat_ && !sketching() ? state_.noise / (2 * state_.worth)
                                                      : kUnknown;
  }
  /// Samples that the budget still pays a stencil and two trials for.
  [[nodiscard]] std::uint64_t affordable() const {
    return estimator_.calls_left() /
           static_cast<std::uint64_t>((2 * directions_) + (sketching() ? 4 : 3));
  }

  void draw(Iteration& row) {
    StencilState& s = state_;
    if (ending_) throw Halt(*ending_);
    at_boundary_(s.samples);
    const std::uint64_t samples_left =
        std::max(options_.max_samples.value_or(~std::uint64_t{0}), s.samples) - s.samples;
    const std::uint64_t left = std::min(affordable(), samples_left);
    if (left < std::max<std::uint64_t>(2, batch_.size() / 4))
      throw samples_left == left ? Halt(Status::max_samples, "the budget of samples is spent")
                                 : Estimator::out_of_calls();
    // A small remainder is not left for a batch of its own.
    const std::uint64_t size = left < 2 * s.size ? left : s.size;
    if (size > batch_.size() && s.turns > 0) row.grown_by = Growth::norm;
    if (const auto population = estimator_.population()) {
      batch_ = estimator_.shuffled(0, *population, s.turns).first(size);
    } else {
      estimator_.release(s.samples);
      batch_ = {s.samples, estimator_.acquire(s.samples + size)};
      if (batch_.size() < 2)
        throw estimator_.exhausted().value_or(Halt(Status::source_ended, "the stream ended"));
    }
    s.samples += batch_.size();
  }

  void measure() {
    StencilState& s = state_;
    // A failure at x itself sends x back towards where all was well.
    for (int attempt = 0;; ++attempt) {
      Vec blocked = s.blocked;
      seen_ = Stencil(s.x, s.intervals, s.blocked, region_, directions_,
                      options_.seed + (s.turns << 20U))
                  .measure(estimator_, batch_, blocked);
      if (std::isfinite(seen_.value.mean)) {
        s.blocked = (seen_.failed.array() > 0).select(blocked, 0);
        break;
      }
      const bool hopeless = s.x == s.safe;
      s.x = attempt < 2 ? Vec((s.x + s.safe) / 2) : s.safe;
      s.radius /= 2;
      s.worth = 0;
      if (hopeless) throw Halt(Status::non_finite, "the objective was NaN or infinite");
    }
    s.safe = s.x;
    const auto count = static_cast<double>(batch_.size());
    if (reuses_ == 0) s.risk.add(seen_.value, s.worth);
    const double share = s.turns++ == 0 ? 1 : std::max(count / (count + s.worth), 0.3);
    const Vec gain = (1 - seen_.failed.array()) * (s.worth > 0 || s.turns == 1 ? share : 0.6);
    const auto blend = [&](Vec& mean, const Vec& now) { mean += gain.cwiseProduct(now - mean); };
    // Curvature that differs beyond doubt has changed with x, and the old is no help.
    const Vec doubt = s.curvature_variance + seen_.curvature_variance / count;
    const auto changed = (seen_.curvature - s.curvature).array().square() > 4 * doubt.array() &&
                         seen_.failed.array() == 0;
    s.curvature = changed.select(seen_.curvature, s.curvature).eval();
    blend(s.curvature, seen_.curvature);
    blend(s.variance, seen_.gradient_variance);
    s.curvature_variance = (1 - gain.array()).square() * s.curvature_variance.array() +
                           gain.array().square() * seen_.curvature_variance.array() / count;
    // Independent noise at each point makes this 1, and jumps a third. Kinks and smooth noise
    // leave it near 0.
    const Vec rough = seen_.curvature_variance.cwiseProduct(seen_.intervals.cwiseAbs2()) / 12;
    blend(s.roughness, (seen_.gradient_variance.array() > 0)
                           .select(rough.cwiseQuotient(seen_.gradient_variance).cwiseMin(1), 0));
  }

  /// Curvature that noise or a concave stretch cannot make too small.
  [[nodiscard]] Vec firm_curvature() const {
    const Vec measured =
        state_.curvature.cwiseAbs().cwiseMax(state_.curvature_variance.cwiseSqrt());
    const Vec pull =
        (seen_.gradient.cwiseAbs2() + state_.variance).cwiseSqrt().cwiseQuotient(state_.scales);
    const auto resolved = state_.curvature.array().square() > 4 * state_.curvature_variance.array();
    const Vec firm = resolved.select(measured.cwiseMax(1e-6 * pull), measured.cwiseMax(pull / 2));
    const double usual = firm.cwiseProduct(state_.scales.cwiseAbs2()).maxCoeff();
    return (firm.array() > 0)
        .select(firm, (usual > 0 ? usual : 1.0) * state_.scales.cwiseAbs2().cwiseInverse());
  }

  /// BFGS on the coupling alone, since the diagonal is measured anew each time.
  void couple(const Vec& gradient_change) {
    Mat& coupling = state_.coupling;
    const Vec root = firm_curvature().cwiseSqrt();
    const Vec step = moved_.cwiseProduct(root);
    const Vec bent = coupling * step;
    const double expected = step.dot(bent);
    Vec seen = gradient_change.cwiseQuotient(root);
    // After a long step the curvature has changed on the way, and the two would be confused.
    if (!(expected > 0) || moved_.cwiseQuotient(state_.scales).lpNorm<Eigen::Infinity>() > 0.2)
      return;
    if (const double bend = step.dot(seen); bend < 0.1 * expected)
      seen = bent + 0.9 * expected / (expected - bend) * (seen - bent);
    coupling.noalias() += seen / step.dot(seen) * seen.transpose();
    coupling.noalias() -= bent / expected * bent.transpose();
    const Vec unit = coupling.diagonal().cwiseSqrt().cwiseInverse();
    coupling = unit.asDiagonal() * coupling * unit.asDiagonal();
  }

  void plan() {
    StencilState& s = state_;
    const auto count = static_cast<double>(batch_.size());
    const Vec firm = firm_curvature();
    hessian_ = {false, firm};
    if (!sketching())
      hessian_ = {true, firm.cwiseSqrt().asDiagonal() * s.coupling * firm.cwiseSqrt().asDiagonal()};
    const Vec free = region_.unsettled(s.x, seen_.gradient, (s.variance / count).cwiseSqrt());
    const Vec ratios = s.variance.cwiseQuotient(firm).cwiseProduct(free);
    s.noise = ratios.sum();
    s.degrees = s.noise > 0 ? std::max(1.0, s.noise * s.noise / ratios.squaredNorm()) : 1;
    const auto unclear = s.curvature.array().square() <= s.curvature_variance.array();
    concave_ = (free.array() > 0 && !unclear && s.curvature.array() < 0).any();
    // Where the curvature in use is not the measured one, it says nothing of the excess risk.
    flat_ =
        concave_ || (free.array() > 0 && (unclear || firm.array() > 4 * s.curvature.array())).any();

    // Evidence that the batch contradicts is worth only as many samples as its error suggests.
    const Vec gap =
        (seen_.failed.array() > 0).select(0, seen_.gradient - s.evidence).cwiseProduct(free);
    const double distance = gap.cwiseAbs2().cwiseQuotient(firm).sum();
    if (s.worth > 0 &&
        distance > 2 * upper_quantile(s.degrees) * s.noise * (1 / count + 1 / s.worth)) {
      s.worth = s.noise / distance < 1 ? 0 : s.noise / distance;
    }
    const double spread = 9 * (1 / count + 1 / s.worth);
    s.evidence =
        (gap.array().square() > spread * s.variance.array()).select(seen_.gradient, s.evidence);
    share_ = count / (count + s.worth);
    gradient_ = share_ * seen_.gradient + (1 - share_) * s.evidence;

    Region trusted = region_;
    // An entry stays where it is when its differences failed, and never moves to a failed side.
    const Vec reach = (seen_.failed.array() > 0).select(0, s.radius * s.scales);
    if (region_.custom == nullptr) {
      trusted.lower = region_.clamp(s.x - reach);
      trusted.upper = region_.clamp(s.x + reach);
    }
    if (region_.custom == nullptr && region_.active()) {
      // A bound is approached in halves, and touched only from nearby.
      const auto half_way = [&](const Vec& bound) -> Vec {
        return ((bound - s.x).array().abs() < s.scales.array() / 50)
            .select(bound, (s.x + bound) / 2);
      };
      trusted.lower = trusted.lower.cwiseMax(half_way(region_.lower));
      trusted.upper = trusted.upper.cwiseMin(half_way(region_.upper));
    }
    const Product product = [&](const Vec& v, Vec& out) { out = hessian_.times(v); };
    const NewtonStep step = minimize({s.x, gradient_, hessian_, product, trusted, 0, 0, 0.01});
    const double length =
        (step.target - s.x).cwiseQuotient(s.scales).lpNorm<Eigen::Infinity>() / s.radius;
    at_radius_ = length > 0.99;
    target_ = length > 1.01 ? Vec(s.x + (step.target - s.x) / length) : step.target;
    decrement_ = std::max(0.0, step.decrement / std::max(1.0, length));
    if (!target_.allFinite())
      throw Halt(Status::non_finite, "the step overflowed: the objective may have no minimum");
  }

  /// The change of the pooled objective from x to a point, on the batch.
  Welford change_to(const Vec& point) {
    Welford change;
    estimator_.tabulate(span_of(point), batch_,
                        [&](Span values, std::size_t) { change.add(values, nullptr); });
    const Vec move = point - state_.x;
    // The batch lends the evidence its own bend, which no quadratic would match.
    change.mean += (gradient_ - seen_.gradient).dot(move) - seen_.value.mean +
                   region_.penalty(point) - region_.penalty(state_.x);
    return change;
  }

  /// Moves along the planned step as far as the batch bears it out, and returns how far.
  double search(double sampling) {
    StencilState& s = state_;
    const Vec move = target_ - s.x;
    double t = 1;
    if (sketching()) {
      // Directions are new each time, so nothing pools. The step shrinks to its share of signal.
      const double share = decrement_ > 0 ? std::max(-1.0, 1 - (sampling / decrement_)) : 0;
      s.signal_share += 0.2 * (share - s.signal_share);
      t = std::clamp(s.signal_share, 0.15, 1.0);
    }
    // Without common random numbers, a comparison of two means is this uncertain.
    const Vec jitter =
        s.roughness.cwiseProduct(s.variance).cwiseProduct(seen_.intervals.cwiseAbs2());
    const double doubt =
        sketching() ? 0 : std::sqrt(4 * jitter.mean() / static_cast<double>(batch_.size()));
    const auto point_at = [&](double length) {
      return region_.clamp(length == 1 ? target_ : Vec(s.x + length * move));
    };
    for (int trial = 0; trial < 4 && decrement_ > 0 && estimator_.calls_left() >= batch_.size();
         ++trial) {
      const double change = change_to(point_at(t)).mean;
      if (std::isfinite(change) && change < doubt - (0.05 * t * decrement_)) {
        if (trial > 0 && decrement_ > sampling)
          s.radius = std::max(
              s.radius / 4,
              std::min(s.radius, 2 * t * move.cwiseQuotient(s.scales).lpNorm<Eigen::Infinity>()));
        if (trial == 0 && at_radius_ && change < -0.3 * t * decrement_)
          s.radius = std::min(2 * s.radius, 2.0);
        s.x = point_at(t);
        return t;
      }
      const double parabola = t * decrement_ / (2 * (change + t * decrement_));
      t *= parabola > 0.15 ? std::min(parabola, 0.5) : 0.15;
    }
    if (decrement_ > sampling) s.radius = std::max(s.radius / 4, 1e-9);
    return 0;
  }

  /// On a ridge there is no slope to follow. Tries both sides along the most concave entry.
  bool leave_ridge(double rounding) {
    StencilState& s = state_;
    Index j = 0;
    s.curvature.cwiseProduct(s.intervals.cwiseAbs2()).minCoeff(&j);
    for (const double side : {1.0, -1.0}) {
      const Vec point = region_.prox(s.x + side * s.intervals[j] * Vec::Unit(s.x.size(), j), 0);
      if (estimator_.calls_left() < batch_.size() || !(change_to(point).mean < -rounding)) continue;
      s.x = point;
      s.worth = 0;
      return true;
    }
    return false;
  }

  /// An interval spans a few standard errors of its entry: enough to bridge kinks and, where the
  /// paths are rough, to rise above their noise. It shrinks as n^(-1/3), or n^(-1/6) if rough.
  void choose_intervals() {
    StencilState& s = state_;
    const double n = s.worth + static_cast<double>(batch_.size());
    const Vec errors = (s.variance / n).cwiseSqrt().cwiseQuotient(firm_curvature());
    Vec wanted =
        std::pow(n, 1.0 / 6) * (1.2 + 5 * (3 * s.roughness.array()).min(1)) * errors.array();
    wanted = wanted.cwiseMax(moved_.cwiseAbs() / 20);
    Vec factors = wanted.cwiseQuotient(s.intervals).cwiseSqrt().cwiseMax(0.4).cwiseMin(2);
    for (Index j = 0; j < s.x.size(); ++j) {
      // No difference at all: a plateau of a path that is constant in pieces.
      if (seen_.gradient[j] == 0 && seen_.gradient_variance[j] == 0 && seen_.curvature[j] == 0)
        factors[j] = 2.5;
      if (seen_.failed[j] > 0) factors[j] = 0.3;
    }
    if (sketching()) factors.setConstant(std::exp(factors.array().log().mean() / 2));
    // Rough paths need a long interval even beside a bound.
    const Vec longest =
        (s.roughness.array() < 0.15).select(region_.elbow_room(s.x, s.scales), s.scales / 2);
    s.intervals = s.intervals.cwiseProduct(factors).cwiseMin(longest).cwiseMax(1e-6 * s.scales);
  }

  void pool(double sampling) {
    StencilState& s = state_;
    if (sketching()) {
      if (s.signal_share > 0.2 || sampling == 0 || affordable() < 20 * s.size) return;
      s.size *= 2;
      s.signal_share = 0.4;
      return;
    }
    s.evidence = gradient_ + hessian_.times(moved_);
    // Older batches had longer intervals and another x, and count for a little less.
    s.worth = (0.85 * s.worth) + static_cast<double>(batch_.size());
    s.size = std::max(s.size, static_cast<std::uint64_t>(std::min(s.worth / 3, 0x1p52)));
    if (const auto population = estimator_.population())
      s.worth = std::min(s.worth, 2 * static_cast<double>(*population));
  }

  void describe(Iteration& row) const {
    const Welford risk = state_.risk.estimate();
    row.samples = state_.samples;
    row.batch_size = batch_.size();
    row.risk = risk.mean;
    row.risk_error = risk.standard_error();
    row.excess_risk = excess();
    row.gradient_norm = gradient_.norm();
    row.norm_test = state_.noise / decrement_;
  }

  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Options& options_;
  const Region& region_;
  StencilState state_;
  Index directions_ = 0;
  std::optional<Halt> ending_;

  // The current batch.
  Batch batch_;
  int reuses_ = 0;
  Differences seen_;
  double share_ = 1;
  Vec gradient_;
  Symmetric hessian_;
  bool flat_ = false;
  bool concave_ = false;
  Vec target_;
  double decrement_ = 0;
  bool at_radius_ = false;
  Vec moved_;
};

}  // namespace

std::unique_ptr<Controller> make_stencil_controller(const Problem& problem) {
  return std::make_unique<StencilController>(problem);
}

}  // namespace riskmin::detail
