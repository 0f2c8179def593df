// For simulators without gradients whose replications repeat and have no jumps: BFGS on forward
// differences, on one sample at first and on more once their noise hides the slope. The numbers in
// `advance` are the lines of its box in docs/methods.md.

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "lib/solver/methods/methods.hpp"
#include "lib/solver/methods/quasi_newton/secants.hpp"
#include "lib/solver/numerics/face.hpp"
#include "lib/solver/sampling/budgets.hpp"
#include "lib/solver/statistics/jumps.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/step/line_search.hpp"
#include "lib/solver/subproblem/subproblem.hpp"

namespace riskmin::detail {
namespace {

namespace qn = tuning::quasi_newton;

class QuasiNewton final : public Controller {
 public:
  explicit QuasiNewton(const Problem& problem)
      : estimator_(problem.estimator),
        at_boundary_(problem.at_boundary),
        options_(problem.options),
        region_(problem.region) {
    s_.x = s_.anchor = view_of(problem.start);
    s_.scales = problem.scales_or_ones();
    s_.scatter = Mat::Zero(s_.x.size(), s_.x.size());
  }

  void advance(Iteration& row) override {
    // A resumed run may have more samples, so it goes back to before a batch that they cut to fit.
    if (!cut_to_fit_) at_boundary_(0);
    if (s_.samples == 0)
      look_for_jumps(random_segment(s_.x, s_.scales, region_, estimator_.seed()), 0);  // 1
    while (s_.values.size() == 0) draw(row);                                           // 2
    const Proposal proposal = propose();                                               // 3
    describe(proposal, row);
    const bool hidden = s_.steps > 0 && proposal.decrement <= threshold() * proposal.noise;
    const std::optional<Step> step = hidden ? std::nullopt : search(proposal);  // 4, 5
    if (step) {
      row.step = step->length;
      take(*step, proposal);  // 6
    } else {
      fold(proposal.gradient, proposal);  // 7
    }
    row.samples = s_.samples;
  }

  void report(Summary& summary) const override {
    summary.samples = s_.samples;
    summary.batch_size = s_.batch.size();
    summary.objective = s_.objective;
    if (s_.risk.estimate().count < 2) return;
    s_.risk.describe(summary);
    summary.objective = summary.risk + region_.penalty(s_.x);
    summary.excess_risk = s_.excess_risk;
  }
  [[nodiscard]] bool still_improving() const override { return s_.improving; }
  [[nodiscard]] std::string why_no_standard_errors() const override {
    return "standard errors need gradients";
  }

  void transfer(Sections& sections) override { s_.transfer(sections); }
  void move_to(const Vec& point) override {
    s_.x = s_.anchor = point;
    s_.values = {};
    s_.pooled = 0;
  }
  [[nodiscard]] Layout layout() const override { return estimator_.layout(); }
  [[nodiscard]] Span x() const override { return span_of(s_.x); }

 private:
  struct Proposal {
    Vec gradient;
    Vec move;
    double decrement;
    double noise;  ///< The sampling error, which is 0 while there is only one sample.

    [[nodiscard]] bool has_signal() const { return decrement > noise; }
  };

  struct Step {
    double length;
    Vec point;
    Vec values;
    double change;  ///< Of the pooled objective.
  };

  [[noreturn]] void give_way(const Change& change = Change(Loop::stencil)) const {
    if (cut_to_fit_) throw Budgets::out_of_samples();
    throw Change(change);
  }
  /// Another loop begins with small batches, and needs calls to get as far as this one is.
  [[nodiscard]] bool is_worth_a_change() const {
    return options_.tolerance || static_cast<double>(estimator_.calls_left()) >
                                     qn::kCallsForChange * static_cast<double>(estimator_.calls());
  }
  [[nodiscard]] double count() const { return static_cast<double>(s_.batch.size()); }
  [[nodiscard]] std::uint64_t sample(Index i) const {
    return s_.batch[static_cast<std::size_t>(i)];
  }
  [[nodiscard]] double in_scales(const Vec& move) const {
    return move.cwiseQuotient(s_.scales).lpNorm<Eigen::Infinity>();
  }
  /// The samples that the rest of the budget pays a gradient and two trials for.
  [[nodiscard]] std::uint64_t affordable() const {
    return estimator_.calls_left() / static_cast<std::uint64_t>(s_.x.size() + 3);
  }
  /// The gradients of one sample that the whole budget pays for.
  [[nodiscard]] double horizon() const {
    const double calls =
        options_.max_calls ? static_cast<double>(*options_.max_calls) : tuning::kInfinity;
    const double planned =
        std::max(qn::kLeastHorizon, qn::kHorizonGrowth * static_cast<double>(s_.samples));
    return std::min(calls / static_cast<double>(s_.x.size() + 1), planned);
  }
  [[nodiscard]] double threshold() const {
    return std::min(1.0, qn::kThresholdPerShare * count() / horizon());
  }

  void look_for_jumps(const Vec& segment, std::uint64_t on) {
    const Jumps jumps = jumps_along(estimator_, region_, s_.x, segment, on);
    if (jumps == Jumps::random) give_way(Change(Loop::paired_cloud));
    if (jumps == Jumps::none) return;
    // Values without noise can be compared exactly, which the stencil does and a regression not.
    Change change(Loop::stencil);
    change.cloud_follows = true;
    give_way(change);
  }

  /// Looks along a segment on a sample that behaved oddly there, if few calls have gone that way.
  void follow_suspicion(const Vec& segment, std::uint64_t on) {
    const auto calls = static_cast<double>(estimator_.calls());
    const double allowed = (qn::kJumpShare * calls) + (qn::kJumpShareOfBudget * horizon() *
                                                       static_cast<double>(s_.x.size() + 1));
    if (static_cast<double>(s_.calls_on_jumps) > allowed) return;
    const std::uint64_t before = estimator_.calls();
    look_for_jumps(segment, on);
    s_.calls_on_jumps += estimator_.calls() - before;
  }

  /// Looks along a step that led to x, on the sample whose slopes explain its change the least.
  void look_back_for_jumps(const Vec& step, const Vec& old_values, const Mat& old_slopes) {
    if (const auto i =
            most_unexplained(s_.values - old_values, old_slopes * step, s_.slopes * step))
      follow_suspicion(-step, sample(*i));
  }

  /// Rare jumps show only in the steps that they spoil: one sample then rises far more than the
  /// curvature that a typical one has at the search's last trial would explain.
  void look_ahead_for_jumps(const Step& refused, const Step& last) {
    const auto curvatures = [&](const Step& step) -> Vec {
      return (step.values - s_.values - s_.slopes * (step.point - s_.x)) /
             (step.length * step.length);
    };
    const Vec own = curvatures(refused);
    const Vec usual = curvatures(last).cwiseAbs();
    Index worst = 0;
    if (own.allFinite() && usual.allFinite() &&
        own.maxCoeff(&worst) > qn::kOutlier * median_of(usual))
      follow_suspicion(refused.point - s_.x, sample(worst));
  }

  std::uint64_t next_size() {
    const std::uint64_t samples_left = Budgets::of(options_).samples_left(s_.samples);
    const std::uint64_t left = std::min(affordable(), samples_left);
    if (left == 0 || 4 * left < s_.batch.size())
      throw samples_left == left ? Budgets::out_of_samples() : Estimator::out_of_calls();
    if (s_.samples == 0) return 1;
    const double largest =
        std::min(qn::kLargestShare * horizon(), qn::kMostSlopes / static_cast<double>(s_.x.size()));
    const auto size = static_cast<std::uint64_t>(
        std::max({2.0, count(), std::min(std::round(s_.pooled), largest)}));
    // A small remainder is not left for a batch of its own.
    if (2 * left >= 3 * size) return size;
    cut_to_fit_ = left == samples_left;
    return left;
  }

  void draw(Iteration& row) {
    const std::uint64_t size = next_size();
    if (s_.samples > 0 && size > s_.batch.size()) row.grown_by = Growth::norm;
    const bool is_remainder = size < s_.batch.size();
    Vec values = values_at(estimator_, s_.x, {s_.samples, s_.samples + size});
    s_.batch.resize(size);
    std::iota(s_.batch.begin(), s_.batch.end(), std::exchange(s_.samples, s_.samples + size));
    if (!values.allFinite()) drop_broken_samples(values);
    if (s_.batch.empty()) return;
    if (s_.batch.size() > 1 && (!values.allFinite() || in_scales(s_.x - s_.anchor) > qn::kLongStep))
      go_back_if_worse(values);
    if (!values.allFinite() || (s_.gives_way && is_worth_a_change())) give_way();
    s_.anchor = s_.x;
    s_.values = std::move(values);
    s_.objective = s_.values.mean() + region_.penalty(s_.x);
    s_.risk.add(finite_moments_of(s_.values), s_.pooled);
    s_.steps = 0;
    measure_slopes();
    if (s_.hessian.empty()) s_.hessian = first_curvature(s_);
    correct_by_earlier_batches(is_remainder);
  }

  /// A sample that also fails where the last batch began is broken, and says nothing about x.
  void drop_broken_samples(Vec& values) {
    const Indices failed = indices_of((!values.array().isFinite()).cast<double>());
    std::vector<std::uint64_t> suspects;
    for (const Index i : failed) suspects.push_back(sample(i));
    Vec elsewhere = values;
    if (s_.anchor != s_.x) elsewhere(failed) = values_on(estimator_, s_.anchor, suspects);
    const Indices sound = finite_indices_of(elsewhere);
    s_.dropped += static_cast<std::uint64_t>(values.size() - sound.size());
    if (s_.dropped > std::max(tuning::kFewBrokenSamples, s_.samples / 2)) give_way();
    std::vector<std::uint64_t> kept;
    for (const Index i : sound) kept.push_back(sample(i));
    s_.batch = std::move(kept);
    values = values(sound).eval();
  }

  /// A few samples can lead far astray, which the next ones show.
  void go_back_if_worse(Vec& values) {
    Vec before = values_on(estimator_, s_.anchor, s_.batch);
    const Welford rise = finite_moments_of(values - before);
    const double mean = rise.mean + region_.penalty(s_.x) - region_.penalty(s_.anchor);
    if (values.allFinite() && !(mean > qn::kSetback * rise.standard_error())) return;
    const Vec step = s_.x - s_.anchor;
    s_.x = s_.anchor;
    if (Index worst = 0; values.allFinite() && (values - before).maxCoeff(&worst) > 0)
      follow_suspicion(step, sample(worst));
    s_.pooled = 0;
    s_.risk = {};
    values = std::move(before);
  }

  void measure_slopes() {
    s_.slopes = forward_slopes(estimator_, region_, s_);
    if (!s_.slopes.allFinite()) give_way();
    if (s_.hessian.empty() && s_.slopes.isZero(0)) give_way(Change(Loop::paired_cloud));
    const Vec steepest = s_.slopes.cwiseAbs().colwise().maxCoeff();
    const bool plateau = (steepest.array() == 0 && region_.inside(s_.x).array() > 0).any();
    if (plateau && s_.batch.size() >= qn::kPlateauSamples) give_way(Change(Loop::paired_cloud));
  }

  [[nodiscard]] Mat batch_scatter() const {
    const Mat deviations = s_.slopes.rowwise() - s_.slopes.colwise().mean();
    return deviations.transpose() * deviations;
  }

  /// tr(H^-1 S), with H^-1 = root' root on these entries.
  [[nodiscard]] double variance_in(const Mat& root, const Indices& entries) const {
    const double degrees = s_.degrees + count() - 1;
    if (degrees <= 0) return 0;
    const Mat scatter = (s_.scatter + batch_scatter())(entries, entries);
    return (root * scatter).cwiseProduct(root).sum() / degrees;
  }

  // Earlier batches that this one contradicts count only for as many samples as their error
  // suggests. The remainder of a budget may do so by chance, and no later batch would mend that.
  void correct_by_earlier_batches(bool is_remainder) {
    s_.correction = Vec::Zero(s_.x.size());
    if (s_.pooled == 0) return;
    const Vec gap = s_.gradient - s_.slopes.colwise().mean().transpose();
    if (!is_remainder && s_.degrees + count() - 1 >= qn::kFewestDegrees) {
      const Vec all = Vec::Ones(s_.x.size());
      const Mat root = inverse_root_on({all}, s_.hessian.entries);
      const double variance = variance_in(root, indices_of(all));
      const double distance = (root * gap).squaredNorm();
      if (distance > qn::kStale * variance * (1 / count() + 1 / s_.pooled))
        s_.pooled = 2 * variance / distance;
    }
    s_.correction = s_.pooled / (s_.pooled + count()) * gap;
  }

  [[nodiscard]] Proposal propose() const {
    Vec gradient = s_.slopes.colwise().mean().transpose() + s_.correction;
    const Region near = region_.short_of_bounds(s_.x, s_.scales);
    const NewtonStep step = minimize({s_.x, gradient, *make_factorization(s_.hessian), near});
    if (!step.target.allFinite()) give_way();
    const Face face = region_.face_at(step.target, region_.inside(step.target));
    const Indices free = indices_of(face.free);
    const double variance =
        free.size() > 0 ? variance_in(inverse_root_on(face, s_.hessian.entries), free) : 0;
    return {std::move(gradient), step.target - s_.x, step.decrement,
            variance / (s_.pooled + count())};
  }

  /// How far along a move the bounds, the budget and a trust region of this radius reach.
  [[nodiscard]] double longest_along(const Vec& move, double radius) const {
    const double length = radius / in_scales(move);
    if (!region_.active()) return length;
    if (region_.custom != nullptr || region_.rows.count() > 0) return std::min(1.0, length);
    const Region near = region_.short_of_bounds(s_.x, s_.scales);
    const Vec room = (move.array() > 0).select(near.upper, near.lower) - s_.x;
    double longest = (move.array() != 0).select(room.cwiseQuotient(move), length).minCoeff();
    if (region_.costs.size() > 0 && (region_.spend_all || region_.costs.dot(move) > 0)) longest = 1;
    return std::min(length, std::max(1.0, longest));
  }

  std::optional<Step> search(const Proposal& p) {
    const double resolution = p.move.cwiseQuotient(forward_intervals(s_)).lpNorm<Eigen::Infinity>();
    if (!(p.decrement > 0) || resolution < qn::kIntervalsPerStep) return no_step(p);
    Step trial{};
    std::optional<Step> refused;
    const LineFunction evaluate = [&](double length) -> LinePoint {
      Vec point = region_.clamp(s_.x + length * p.move);
      if (estimator_.calls_left() < s_.batch.size()) return {kUnknown};
      Vec values = values_on(estimator_, point, s_.batch);
      const double change = (values - s_.values).mean() + (length * s_.correction.dot(p.move)) +
                            region_.penalty(point) - region_.penalty(s_.x);
      trial = {length, std::move(point), std::move(values), change};
      if (change > 0) refused = trial;
      return {change};
    };
    const double widest = p.has_signal() ? qn::kLargestRadius : qn::kLongStep;
    const LinePoint start{0, -p.decrement};
    const bool cheap = s_.batch.size() < qn::kTrustedBatch;
    ArmijoRule rule(
        start, {.first_length = std::min(1.0, longest_along(p.move, std::min(s_.radius, widest))),
                .most_cuts = cheap ? qn::kMostCheapCuts : qn::kMostCuts});
    const std::optional<AcceptedStep> accepted = backtrack(rule, evaluate);
    if (refused) look_ahead_for_jumps(*refused, trial);
    if (!accepted) {
      s_.radius = std::max(s_.radius / qn::kRadiusCut, qn::kSmallestRadius);
      return no_step(p);
    }
    Step best = trial;
    const auto trials =
        static_cast<int>(1 + (static_cast<double>(s_.x.size()) / qn::kEntriesPerRefinement));
    refine(start, *accepted, longest_along(p.move, widest), trials, evaluate,
           [&] { best = trial; });
    const double moved = in_scales(best.point - s_.x);
    const double kept = accepted->was_cut() ? s_.radius / qn::kRadiusCut : s_.radius;
    s_.radius = std::clamp(2 * moved, std::max(kept, qn::kSmallestRadius), qn::kLargestRadius);
    const bool doubtful = count() == 1 || (cheap && p.has_signal() && moved > qn::kLongStep);
    if (!doubtful || holds_on_new_sample(best.point)) return best;
    s_.radius = std::max(s_.radius, qn::kLongStep);
    return std::nullopt;
  }

  /// A batch that has a clear slope or no noise, and still takes no step, has stalled.
  std::nullopt_t no_step(const Proposal& p) {
    if (s_.steps == 0 && (p.noise == 0 || p.decrement > qn::kSmallDecrement * p.noise)) ++s_.stalls;
    return std::nullopt;
  }

  bool holds_on_new_sample(const Vec& point) {
    if (Budgets::of(options_).samples_left(s_.samples) == 0) throw Budgets::out_of_samples();
    Mat both(point.size(), 2);
    both << s_.x, point;
    const Mat values = values_at(estimator_, both, {s_.samples, s_.samples + 1});
    ++s_.samples;
    // A sample that fails at x has no say.
    if (!std::isfinite(values(0, 0))) return true;
    return values(0, 1) + region_.penalty(point) < values(0, 0) + region_.penalty(s_.x);
  }

  /// Whether measuring the batch's slopes again would teach too little for its calls.
  [[nodiscard]] bool model_suffices(const Step& step, const Proposal& p) const {
    if (count() > 2 && affordable() < 2 * s_.batch.size()) return true;
    return count() > qn::kDearBatch * horizon() && p.decrement < qn::kSmallDecrement * p.noise &&
           step.length == 1 && std::abs((2 * step.change / p.decrement) + 1) < qn::kModelError;
  }

  /// By the model, whose curvature is raised if the values show more. Short steps among kinks may
  /// have seen almost none.
  [[nodiscard]] Vec gradient_after(const Vec& move, double change, const Proposal& p) const {
    const Vec turn = s_.hessian.times(move);
    const double shown = region_.custom == nullptr ? 2 * (change - p.gradient.dot(move)) : 0;
    return p.gradient + std::fmax(1.0, shown / turn.dot(move)) * turn;
  }

  void take(const Step& step, const Proposal& p) {
    const Vec move = step.point - s_.x;
    const bool drifted = !p.has_signal() && 2 * in_scales(move) > qn::kLongStep;
    const Vec old_values = std::exchange(s_.values, step.values);
    s_.x = step.point;
    if (p.has_signal()) s_.scales = s_.scales.cwiseMax(s_.x.cwiseAbs());
    s_.objective = s_.values.mean() + region_.penalty(s_.x);
    if (!(-step.change < s_.risk.estimate().standard_error())) s_.risk = {};
    s_.improving = -step.change > qn::kSmallDecrement * p.noise;
    s_.excess_risk = kUnknown;
    s_.stalls = 0;
    ++s_.steps;
    if (model_suffices(step, p)) return fold(gradient_after(move, step.change, p), p);
    const Mat old_slopes = s_.slopes;
    measure_slopes();
    look_back_for_jumps(move, old_values, old_slopes);
    const bool agreed = learn_curvature(move, s_.slopes - old_slopes, s_);
    if (!s_.hessian.entries.allFinite()) give_way();
    if (!agreed && qn::kBatchesPerEntry * count() * static_cast<double>(move.size()) > horizon())
      s_.gives_way = true;
    if (!agreed || drifted || -step.change < qn::kLeastGain * threshold() * p.noise)
      fold(s_.slopes.colwise().mean().transpose() + s_.correction, p);
  }

  void fold(const Vec& gradient, const Proposal& p) {
    if (s_.steps == 0 || !p.has_signal()) s_.improving = false;
    s_.excess_risk = s_.improving || count() == 1 ? kUnknown : p.noise / 2;
    s_.scatter = (qn::kVarianceDiscount * s_.scatter) + batch_scatter();
    s_.degrees = (qn::kVarianceDiscount * s_.degrees) + count() - 1;
    s_.gradient = gradient;
    s_.pooled = (qn::kDiscount * s_.pooled) + count();
    s_.values = {};
    // BFGS may be far off where it has not stepped, so measured curvatures must confirm that.
    const bool may_have_converged = options_.tolerance && s_.excess_risk <= *options_.tolerance;
    if (may_have_converged || s_.stalls >= qn::kMostStalls) s_.gives_way = true;
  }

  void describe(const Proposal& p, Iteration& row) const {
    row.batch_size = s_.batch.size();
    if (s_.risk.estimate().count > 0) s_.risk.describe(row);
    row.excess_risk = s_.excess_risk;
    row.gradient_norm = p.gradient.norm();
    row.norm_test = p.noise * (s_.pooled + count()) / p.decrement;
  }

  Estimator& estimator_;
  std::function<void(std::uint64_t)> at_boundary_;
  const Options& options_;
  const Region& region_;
  QuasiNewtonState s_;
  bool cut_to_fit_ = false;  ///< The last batch, by the budget of samples.
};

}  // namespace

std::unique_ptr<Controller> make_quasi_newton(const Problem& problem) {
  return std::make_unique<QuasiNewton>(problem);
}

}  // namespace riskmin::detail
