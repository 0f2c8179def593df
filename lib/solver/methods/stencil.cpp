// For objectives without gradients: differences under common random numbers, a trust region, and
// the pooled method's norm test. The numbers in `advance` are the lines of its box in
// docs/methods.md.

#include <algorithm>
#include <cmath>
#include <iterator>
#include <limits>

#include "lib/solver/curvature/bfgs.hpp"
#include "lib/solver/methods/stencil/differences.hpp"
#include "lib/solver/methods/stencil/state.hpp"
#include "lib/solver/sampling/budgets.hpp"
#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/step/line_search.hpp"
#include "lib/solver/subproblem/subproblem.hpp"
#include "lib/solver/traits.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {
namespace {

/// Above this many unknowns, groups of them move together.
constexpr Index kMostDirections = 256;
/// A budget should pay for this many batches of the smallest size.
constexpr double kFewestBatches = 10;
/// Steps on one batch, at most.
constexpr int kMostReuses = 30;
/// Below this roughness, a sample path counts as smooth.
constexpr double kSmooth = 0.15;
/// With random groups, a run is still improving if this share of its decrement is signal.
constexpr double kMostlySignal = 0.75;
/// The line search makes few trials, as each costs a batch, and its model is rough.
constexpr std::uint64_t kMostTrials = 4;
constexpr double kSufficientDecrease = 0.05;
constexpr double kDeepestCut = 0.15;
/// Of conjugate gradients, whose products cost no calls here.
constexpr double kAccuracy = 0.01;

class StencilController final : public Controller {
 public:
  explicit StencilController(const Problem& problem)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        region_(problem.region) {
    StencilState& s = state_;
    s.x = view_of(problem.start);
    s.last_finite = view_of(problem.safe_point.empty() ? problem.start : problem.safe_point);
    s.scales = problem.scales_or_ones();
    s.intervals = s.scales / 10;
    s.blocked = s.curvature = s.curvature_variance = s.variance = s.roughness = s.evidence =
        Vec::Zero(s.x.size());
    const auto calls = static_cast<double>(estimator_.calls_left());
    const auto points = static_cast<double>((2 * s.x.size()) + 1);
    const double size = std::clamp(std::floor(calls / (points * 3 * kFewestBatches)), 2.0,
                                   10 * Traits::of(problem).tail_factor);
    s.size = static_cast<std::uint64_t>(size);
    const double affordable = std::max(1.0, (calls / (size * kFewestBatches) - 1) / 2);
    state_.directions = static_cast<Index>(
        std::min(affordable, static_cast<double>(std::min(s.x.size(), kMostDirections))));
    if (grouped()) {
      // Fewer directions and more steps: a step costs little beside them.
      state_.directions = std::max<Index>(1, std::min(state_.directions / 3, s.x.size() / 4));
    } else {
      s.coupling = Mat::Identity(s.x.size(), s.x.size());
    }
  }

  void advance(Iteration& row) override {
    StencilState& s = state_;
    const Vec before = seen_.gradient;
    if (reuses_ == 0) draw(row);                                              // 1
    measure(row);                                                             // 2
    if (reuses_ > 0 && !seen_.failed.any()) couple(seen_.gradient - before);  // 3
    propose();                                                                // 4

    const auto count = static_cast<double>(batch_.size());
    const double sampling = s.noise / (s.effective_size + count);
    const double rounding =
        16 * std::numeric_limits<double>::epsilon() * std::abs(seen_.value.mean);
    const bool signal = decrement_ > std::max(sampling, rounding);
    const Vec from = s.x;
    row.step = search(sampling);                                           // 5
    if (row.step == 0 && concave_ && leave_ridge(rounding)) row.step = 1;  // 6
    moved_ = s.x - from;
    s.scales = s.scales.cwiseMax(s.x.cwiseAbs());
    choose_intervals();  // 7

    reuse_or_pool(row.step > 0, sampling);  // 8
    describe(row);
    apply_stopping_rules(signal, rounding);  // 9
  }

  void report(Summary& summary) const override {
    summary.samples = state_.samples;
    summary.batch_size = state_.last_batch_size;
    if (state_.risk.estimate().count == 0) return;
    state_.risk.describe(summary);
    summary.objective = summary.risk + region_.penalty(state_.x);
    summary.excess_risk = excess();
  }

  [[nodiscard]] bool still_improving() const override {
    return grouped() ? state_.signal_share > kMostlySignal : state_.effective_size == 0;
  }
  [[nodiscard]] std::string why_no_standard_errors() const override {
    return "standard errors need gradients";
  }

  void transfer(Sections& sections) override { state_.transfer(sections); }
  void move_to(const Vec& point) override {
    state_.x = state_.last_finite = point;
    state_.effective_size = 0;
  }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(state_.x); }

 private:
  /// Whether random groups of entries move together.
  [[nodiscard]] bool grouped() const { return state_.directions < state_.x.size(); }
  [[nodiscard]] double excess() const {
    return state_.effective_size > 0 && !state_.flat && !grouped()
               ? state_.noise / (2 * state_.effective_size)
               : kUnknown;
  }
  /// Samples that the budget still pays a stencil and two trials for.
  [[nodiscard]] std::uint64_t affordable() const {
    return estimator_.calls_left() /
           static_cast<std::uint64_t>((2 * state_.directions) + (grouped() ? 4 : 3));
  }

  /// While the first batch holds signal it is cheaper to go on with it, and its gradients show how
  /// entries interact. On a rough path that would only follow its noise.
  void reuse_or_pool(bool moved, double sampling) {
    const StencilState& s = state_;
    const bool far = s.effective_size == 0 && moved && decrement_ > 2 * sampling;
    const bool smooth = !grouped() && s.roughness.mean() < kSmooth;
    reuses_ = far && smooth && reuses_ < kMostReuses && affordable() >= 2 * batch_.size()
                  ? reuses_ + 1
                  : 0;
    if (!far || grouped()) pool(sampling);
  }

  void apply_stopping_rules(bool signal, double rounding) {
    const StencilState& s = state_;
    if (s.noise <= rounding && decrement_ <= rounding && s.effective_size >= 64 &&
        !estimator_.one_shot() && !state_.flat) {
      ending_ = Halt(Status::converged, "x minimizes every sample, as far as differences show");
    }
    if (!options_.tolerance) return;
    const double bound =
        (1.2 + 3 / std::sqrt(s.effective_size)) * chi_square_factor(s.degrees) * excess();
    if (!signal && !at_radius_ && s.effective_size >= 30 && bound <= *options_.tolerance) {
      ending_ = Halt(Status::converged,
                     "the excess risk is below the tolerance, at 95% confidence, apart from the "
                     "bias of differences");
    }
  }

  void draw(Iteration& row) {
    StencilState& s = state_;
    if (ending_) throw Halt(*ending_);
    // A resumed run may have more samples, so it goes back to before a batch that they cut to fit.
    if (!cut_to_fit_ && !estimator_.exhausted()) at_boundary_(s.samples);
    const std::uint64_t samples_left = Budgets::of(options_).samples_left(s.samples);
    const std::uint64_t left = std::min(affordable(), samples_left);
    if (left < std::max<std::uint64_t>(2, s.last_batch_size / 4))
      throw samples_left == left ? Budgets::out_of_samples() : Estimator::out_of_calls();
    // A small remainder is not left for a batch of its own.
    const std::uint64_t size = left < 2 * s.size ? left : s.size;
    // The samples since the last boundary are not released, as a checkpoint still needs them.
    if (const auto& reason = estimator_.exhausted()) throw Halt(*reason);
    if (size > s.last_batch_size && s.batches > 0) row.grown_by = Growth::norm;
    if (const auto population = estimator_.population()) {
      batch_ = estimator_.shuffled(0, *population, s.batches).first(size);
    } else {
      estimator_.release(s.samples);
      batch_ = {s.samples, estimator_.acquire(s.samples + size)};
      if (batch_.size() < 2)
        throw estimator_.exhausted().value_or(Halt(Status::source_ended, "the stream ended"));
    }
    s.samples += batch_.size();
    s.last_batch_size = batch_.size();
    cut_to_fit_ = batch_.size() == samples_left && samples_left != s.size;
  }

  void measure(Iteration& row) {
    StencilState& s = state_;
    // A failure at x itself sends x back towards where all was well.
    for (std::uint64_t attempt = 0, redraws = 0;; ++attempt) {
      Vec blocked = s.blocked;
      seen_ = Stencil(s.x, s.intervals, s.blocked, region_, state_.directions,
                      options_.seed + (s.batches << 20U))
                  .measure(estimator_, batch_, blocked);
      if (std::isfinite(seen_.value.mean)) {
        s.blocked = (seen_.failed.array() > 0).select(blocked, 0);
        break;
      }
      const bool hopeless = s.x == s.last_finite;
      s.x = attempt < 2 ? Vec((s.x + s.last_finite) / 2) : s.last_finite;
      s.radius /= 2;
      s.effective_size = 0;
      if (!hopeless) continue;
      // A small batch may have had too few samples that are not broken.
      const bool unlucky = std::ranges::count(seen_.broken, true) > 0 && !estimator_.one_shot() &&
                           ++redraws < tuning::kFewBrokenSamples;
      if (!unlucky) throw Halt(Status::non_finite, "the objective was NaN or infinite");
      draw(row);
    }
    s.last_finite = s.x;
    const auto count = static_cast<double>(batch_.size());
    if (reuses_ == 0) s.risk.add(seen_.value, s.effective_size);
    const double share = s.batches++ == 0 ? 1 : std::max(count / (count + s.effective_size), 0.3);
    const Vec gain =
        (1 - seen_.failed.array()) * (s.effective_size > 0 || s.batches == 1 ? share : 0.6);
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
  [[nodiscard]] Vec positive_curvature() const {
    const Vec measured =
        state_.curvature.cwiseAbs().cwiseMax(state_.curvature_variance.cwiseSqrt());
    // With this curvature, a typical gradient would move each entry by about its scale.
    const Vec one_scale =
        (seen_.gradient.cwiseAbs2() + state_.variance).cwiseSqrt().cwiseQuotient(state_.scales);
    const auto resolved = state_.curvature.array().square() > 4 * state_.curvature_variance.array();
    const Vec positive =
        resolved.select(measured.cwiseMax(1e-6 * one_scale), measured.cwiseMax(one_scale / 2));
    const double usual = positive.cwiseProduct(state_.scales.cwiseAbs2()).maxCoeff();
    return (positive.array() > 0)
        .select(positive, (usual > 0 ? usual : 1.0) * state_.scales.cwiseAbs2().cwiseInverse());
  }

  /// BFGS on the coupling alone, since the diagonal is measured anew each time.
  void couple(const Vec& gradient_change) {
    // After a long step the curvature has changed on the way, and the two would be confused.
    if (moved_.cwiseQuotient(state_.scales).lpNorm<Eigen::Infinity>() > 0.2) return;
    const Vec root = positive_curvature().cwiseSqrt();
    Symmetric coupling{true, state_.coupling};
    if (!bfgs_update(coupling, moved_.cwiseProduct(root), gradient_change.cwiseQuotient(root)))
      return;
    const Vec unit = coupling.diagonal().cwiseSqrt().cwiseInverse();
    state_.coupling = unit.asDiagonal() * coupling.entries * unit.asDiagonal();
  }

  void propose() {
    StencilState& s = state_;
    const auto count = static_cast<double>(batch_.size());
    const Vec positive = positive_curvature();
    hessian_ = {false, positive};
    if (!grouped())
      hessian_ = {
          true, positive.cwiseSqrt().asDiagonal() * s.coupling * positive.cwiseSqrt().asDiagonal()};
    const Vec free = region_.possibly_free(s.x, seen_.gradient, (s.variance / count).cwiseSqrt());
    const Vec ratios = s.variance.cwiseQuotient(positive).cwiseProduct(free);
    s.noise = ratios.sum();
    s.degrees = s.noise > 0 ? std::max(1.0, s.noise * s.noise / ratios.squaredNorm()) : 1;
    const auto unclear = s.curvature.array().square() <= s.curvature_variance.array();
    concave_ = (free.array() > 0 && !unclear && s.curvature.array() < 0).any();
    // Where the curvature in use is not the measured one, it says nothing of the excess risk.
    state_.flat =
        concave_ ||
        (free.array() > 0 && (unclear || positive.array() > 4 * s.curvature.array())).any();

    // Evidence that the batch contradicts counts only for as many samples as its error suggests.
    const Vec gap =
        (seen_.failed.array() > 0).select(0, seen_.gradient - s.evidence).cwiseProduct(free);
    const double distance = gap.cwiseAbs2().cwiseQuotient(positive).sum();
    if (s.effective_size > 0 && distance > 2 * chi_square_factor(s.degrees) * s.noise *
                                               (1 / count + 1 / s.effective_size)) {
      s.effective_size = s.noise / distance < 1 ? 0 : s.noise / distance;
    }
    const double spread = 9 * (1 / count + 1 / s.effective_size);
    s.evidence =
        (gap.array().square() > spread * s.variance.array()).select(seen_.gradient, s.evidence);
    share_ = count / (count + s.effective_size);
    gradient_ = share_ * seen_.gradient + (1 - share_) * s.evidence;

    Region trusted = region_;
    // An entry stays where it is when its differences failed, and never moves to a failed side.
    const Vec half_widths = (seen_.failed.array() > 0).select(0, s.radius * s.scales);
    if (region_.custom == nullptr) {
      trusted.lower = region_.clamp(s.x - half_widths);
      trusted.upper = region_.clamp(s.x + half_widths);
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
    const auto product = [&](const Vec& v, Vec& out) { out = hessian_.times(v); };
    const auto solver = hessian_.full ? make_factorization(hessian_)
                                      : make_conjugate_gradients(product, positive, kAccuracy);
    const NewtonStep step = minimize({s.x, gradient_, *solver, trusted});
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
    auto broken = seen_.broken.begin();
    estimator_.tabulate(span_of(point), batch_, [&](Span values, std::size_t) {
      std::vector<double> sound;
      std::ranges::copy_if(values, std::back_inserter(sound), [&](double) { return !*broken++; });
      if (!sound.empty()) change.add(sound, nullptr);
    });
    const Vec move = point - state_.x;
    // The evidence enters as a linear term: the batch's own curvature serves better than a
    // quadratic.
    change.mean += (gradient_ - seen_.gradient).dot(move) - seen_.value.mean +
                   region_.penalty(point) - region_.penalty(state_.x);
    return change;
  }

  /// Moves along the proposed step as far as the batch bears it out, and returns how far.
  double search(double sampling) {
    StencilState& s = state_;
    const Vec move = target_ - s.x;
    double t = 1;
    if (grouped()) {
      // Directions are new each time, so nothing pools. The step shrinks to its share of signal.
      const double share = decrement_ > 0 ? std::max(-1.0, 1 - (sampling / decrement_)) : 0;
      s.signal_share += 0.2 * (share - s.signal_share);
      t = std::clamp(s.signal_share, 0.15, 1.0);
    }
    // Without common random numbers, a comparison of two means is this uncertain.
    const Vec jitter =
        s.roughness.cwiseProduct(s.variance).cwiseProduct(seen_.intervals.cwiseAbs2());
    const double doubt =
        grouped() ? 0 : std::sqrt(4 * jitter.mean() / static_cast<double>(batch_.size()));
    const auto point_at = [&](double length) {
      return region_.clamp(length == 1 ? target_ : Vec(s.x + length * move));
    };
    std::optional<AcceptedStep> accepted;
    if (decrement_ > 0) {
      const auto trials = std::min(kMostTrials, estimator_.calls_left() / batch_.size());
      ArmijoRule rule({0, -decrement_}, {.first_length = t,
                                         .most_cuts = static_cast<int>(trials) - 1,
                                         .noise = doubt,
                                         .sufficient_decrease = kSufficientDecrease,
                                         .deepest_cut = kDeepestCut,
                                         .deepest_repeated_cut = kDeepestCut,
                                         .mildest_late_cut = tuning::line_search::kMildestCut});
      accepted = backtrack(
          rule, [&](double length) -> LinePoint { return {change_to(point_at(length)).mean}; });
    }
    if (!accepted) {
      if (decrement_ > sampling) s.radius = std::max(s.radius / 4, 1e-9);
      return 0;
    }
    t = accepted->length;
    if (accepted->was_cut() && decrement_ > sampling) {
      const double taken = 2 * t * move.cwiseQuotient(s.scales).lpNorm<Eigen::Infinity>();
      s.radius = std::max(s.radius / 4, std::min(s.radius, taken));
    }
    if (!accepted->was_cut() && at_radius_ && accepted->point.value < -0.3 * t * decrement_)
      s.radius = std::min(2 * s.radius, 2.0);
    s.x = point_at(t);
    return t;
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
      s.effective_size = 0;
      return true;
    }
    return false;
  }

  /// An interval spans a few standard errors of its entry: enough to bridge kinks and, where the
  /// paths are rough, to rise above their noise. It shrinks as n^(-1/3), or n^(-1/6) if rough.
  void choose_intervals() {
    StencilState& s = state_;
    const double n = s.effective_size + static_cast<double>(batch_.size());
    const Vec errors = (s.variance / n).cwiseSqrt().cwiseQuotient(positive_curvature());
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
    if (grouped()) factors.setConstant(std::exp(factors.array().log().mean() / 2));
    // Rough paths need a long interval even beside a bound.
    const Vec longest = (s.roughness.array() < kSmooth)
                            .select(region_.longest_differences(s.x, s.scales), s.scales / 2);
    s.intervals = s.intervals.cwiseProduct(factors).cwiseMin(longest).cwiseMax(1e-6 * s.scales);
  }

  void pool(double sampling) {
    StencilState& s = state_;
    if (grouped()) {
      if (s.signal_share > 0.2 || sampling == 0 || affordable() < 20 * s.size) return;
      s.size *= 2;
      s.signal_share = 0.4;
      return;
    }
    s.evidence = gradient_ + hessian_.times(moved_);
    // Older batches had longer intervals and another x, and count for a little less.
    s.effective_size = (0.85 * s.effective_size) + static_cast<double>(batch_.size());
    s.size = std::max(s.size, static_cast<std::uint64_t>(std::min(s.effective_size / 3, 0x1p52)));
    if (const auto population = estimator_.population())
      s.effective_size = std::min(s.effective_size, 2 * static_cast<double>(*population));
  }

  void describe(Iteration& row) const {
    row.samples = state_.samples;
    row.batch_size = batch_.size();
    state_.risk.describe(row);
    row.excess_risk = excess();
    row.gradient_norm = gradient_.norm();
    row.norm_test = state_.noise / decrement_;
  }

  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Options& options_;
  const Region& region_;
  StencilState state_;
  std::optional<Halt> ending_;

  // The current batch.
  Batch batch_;
  bool cut_to_fit_ = false;  ///< By the budget of samples.
  int reuses_ = 0;
  Differences seen_;
  double share_ = 1;
  Vec gradient_;
  Symmetric hessian_;
  bool concave_ = false;
  Vec target_;
  double decrement_ = 0;
  bool at_radius_ = false;
  Vec moved_;
};

}  // namespace

std::unique_ptr<Controller> make_stencil(const Problem& problem) {
  return std::make_unique<StencilController>(problem);
}

}  // namespace riskmin::detail
