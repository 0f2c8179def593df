// Algorithm 3 of Bollapragada, Byrd and Nocedal (2018). The numbers in `advance` are the lines of
// its box in docs/methods.md.

#include <algorithm>
#include <cmath>

#include "lib/solver/methods/methods.hpp"
#include "lib/solver/sampling/fresh_batches.hpp"
#include "lib/solver/sampling/paper_tests.hpp"
#include "lib/solver/sampling/safeguard.hpp"
#include "lib/solver/step/line_search.hpp"

namespace riskmin::detail {
namespace {

class Paper final : public Controller {
 public:
  explicit Paper(const Problem& problem)
      : problem_(problem),
        estimator_(problem.estimator),
        region_(problem.region),
        paper_(problem.options.paper),
        test_(sample_test_of(problem.options.method)),
        batches_(estimator_, Budgets::of(problem.options), paper_.initial_batch),
        safeguard_(paper_.window, paper_.gamma),
        layout_(estimator_.layout()),
        x_(view_of(problem.start)),
        last_finite_(x_),
        lipschitz_(paper_.lipschitz) {}

  void advance(Iteration& row) override {
    if (!batches_.cut_short()) problem_.at_boundary(batches_.samples());
    draw();                                                 // 1
    const TestSizes sizes = sizes_along(gradient_, line_);  // 2
    // The first step takes the first batch as it comes.
    if (safeguard_.steps() > 0 && gradient_.squaredNorm() > 0) {
      if (!enlarge(test_(sizes), row)) apply_safeguard(row);  // 3, 4
    }
    stop_if_converged();  // 5
    while (!search()) {   // 6
      double_batch(row);  // 7
      stop_if_converged();
    }
    step();  // 8
    describe(sizes, row);
  }

  void report(Summary& summary) const override {
    summary.samples = batches_.samples();
    summary.batch_size = stepped_size_;
    if (risk_.count == 0) return;
    summary.risk = risk_.mean;
    summary.risk_error = risk_.standard_error();
    summary.objective = summary.risk + penalties();
  }

  void conclude(Summary& summary, bool /*interrupted*/) override {
    report(summary);
    if (estimator_.population().value_or(0) == 0) return;
    estimator_.moments({0, *estimator_.population()}, x(), scratch_);
    summary.objective = scratch_.value.mean + penalties();
    // Its batches come from samples that it has learned from, which flatters the risk by p / n.
    const double needed = tuning::risk::kManyPerUnknown * static_cast<double>(x_.size());
    if (static_cast<double>(*estimator_.population()) < needed)
      summary.risk = summary.risk_error = kUnknown;
  }

  [[nodiscard]] std::string why_no_standard_errors() const override {
    return "standard errors need the pooled method";
  }

  void transfer(Sections& sections) override {
    sections("paper", 1, layout_, x_, last_finite_, lipschitz_, risk_, stepped_size_);
    batches_.transfer(sections);
    safeguard_.transfer(sections);
  }
  void move_to(const Vec& point) override { x_ = last_finite_ = point; }

  [[nodiscard]] Layout layout() const override { return layout_; }
  [[nodiscard]] Span x() const override { return span_of(x_); }
  [[nodiscard]] double l2() const override {
    return problem_.penalty.l2_for(batches_.weight_seen());
  }

 private:
  template <class V>
  [[nodiscard]] auto weights(V& v) const -> decltype(v.tail(0)) {
    return v.tail(v.size() - static_cast<Index>(layout_.offset()));
  }

  [[nodiscard]] const Moments& batch() const { return batches_.moments(); }
  [[nodiscard]] double variance_of_mean() const {
    return batch().gradient_variance() / static_cast<double>(batch().value.count);
  }
  [[nodiscard]] double penalties() const {
    return (l2() / 2 * weights(x_).squaredNorm()) + region_.penalty(x_);
  }
  [[nodiscard]] double step_length() const { return paper_.step.value_or(1 / lipschitz_); }
  [[nodiscard]] Vec projected(double length) const {
    return region_.prox(x_ - length * view_of(batch().gradient), length);
  }

  /// With the penalty. Under constraints the projected step stands in for it, in the tests too
  /// (Xie, Bollapragada, Byrd and Nocedal 2020).
  void gradient_of(const Moments& moments, Vec& gradient) const {
    gradient = view_of(moments.gradient);
    weights(gradient) += l2() * weights(x_);
    if (region_.active())
      gradient = (x_ - region_.prox(x_ - step_length() * gradient, step_length())) / step_length();
  }

  // The batch.

  void draw() {
    batches_.draw([this](const Layout& layout) {
      for (Vec* v : {&x_, &last_finite_}) grow(*v, layout_, layout);
      safeguard_.grow(layout_, layout);
      layout_ = layout;
      return x();
    });
    if (!batch().finite()) {
      x_ = last_finite_;
      throw Halt(Status::non_finite, "the objective or its gradient was NaN or infinite");
    }
    last_finite_ = x_;
    batches_.accept();
    if (batch().value.weight > 0) risk_ = batch().value;
    gradient_of(batch(), gradient_);
    line_ = {x(), span_of(gradient_), batches_.kept()};
  }

  /// A second pass over the batch, along the reference direction u of `line`.
  TestSizes sizes_along(const Vec& u, Line& line) {
    Scatter s{.reference = u.squaredNorm(),
              .along = estimator_.along(line).variance(),
              .total = batch().gradient_variance()};
    // The paper measures the orthogonal parts from 0, not from their mean.
    const double off_axis =
        (gradient_ - (gradient_.dot(u) / s.reference) * u).squaredNorm() * batch().value.weight;
    s.across = std::max(0.0, s.total - (s.along / s.reference)) +
               (off_axis * batch().value.variance_factor());
    return test_sizes(s, paper_);
  }

  /// Draws a new batch if the size has to grow, and can.
  bool enlarge(const RequiredSize& required, Iteration& row) {
    if (!batches_.enlarge(required.size)) return false;
    safeguard_.restart();
    row.grown_by = required.test;
    draw();
    return true;
  }

  void apply_safeguard(Iteration& row) {
    const Vec* average = safeguard_.short_average(gradient_);
    if (average == nullptr) return;
    double size = 2 * static_cast<double>(batches_.size());
    if (average->squaredNorm() > 0) {
      Line line{x(), span_of(*average), batches_.kept()};
      size = test_(sizes_along(*average, line)).size;
    }
    enlarge({size, Growth::safeguard}, row);
  }

  /// When a batch offers no step. A large one is believed, unless its gradients merely cancel.
  void double_batch(Iteration& row) {
    const bool cancelled = !(gradient_.squaredNorm() > 0) && batch().gradient_m2 != 0;
    const bool convincing = batches_.size() >= tuning::kConvincingSamples && !cancelled;
    if (!convincing && enlarge({2 * static_cast<double>(batches_.size()), Growth::no_signal}, row))
      return;
    throw Halt(Status::stalled,
               "no step along the gradient lowers the sampled risk: x is a minimizer as far as "
               "rounding shows, or the objective is not smooth here, or its gradient is wrong");
  }

  // Stopping.

  void stop_if_converged() {
    const auto population = estimator_.population();
    const double tolerance =
        problem_.options.tolerance.value_or(population ? tuning::paper::kTolerance : 0);
    if (gradient_.lpNorm<Eigen::Infinity>() > tolerance) return;
    if (population ? whole_sum_is_within(tolerance) : expectation_is_within(tolerance))
      throw Halt(Status::converged, "the gradient is within the tolerance");
  }

  bool whole_sum_is_within(double tolerance) {
    const std::uint64_t population = estimator_.population().value();
    if (batch().value.count >= population) return true;
    estimator_.moments({0, population}, x(), scratch_);
    gradient_of(scratch_, buffer_);
    return buffer_.lpNorm<Eigen::Infinity>() <= tolerance;
  }

  [[nodiscard]] bool expectation_is_within(double tolerance) const {
    if (batch().value.count < tuning::kConvincingSamples) return false;
    const double error = std::sqrt(variance_of_mean());
    const double bound =
        gradient_.lpNorm<Eigen::Infinity>() + (tuning::paper::kToleranceErrors * error);
    return bound <= tolerance || held_in_corner(error);
  }

  /// Whether x is a corner of the region that no likely error of the gradient would leave.
  [[nodiscard]] bool held_in_corner(double error) const {
    if (!region_.active() || gradient_.squaredNorm() > 0) return false;
    const Vec pushed = x_ - step_length() * view_of(batch().gradient);
    for (Index j = 0; j < pushed.size(); ++j) {
      for (const double side : {-tuning::kSignificantErrors, tuning::kSignificantErrors}) {
        const Vec other = pushed + side * step_length() * error * Vec::Unit(pushed.size(), j);
        if (region_.prox(other, step_length()) != x_) return false;
      }
    }
    return true;
  }

  // The step.

  /// False if this batch offers no step.
  bool search() {
    if (gradient_.squaredNorm() == 0) return false;
    return paper_.step || (region_.active() ? search_projected() : search_straight());
  }

  /// Algorithm 2, from the batch's objective at x and its values along the step.
  template <class ValueAt>
  bool find_lipschitz(double value, const ValueAt& value_at) {
    const double squared = gradient_.squaredNorm();
    LipschitzRule rule(lipschitz_ / contraction(variance_of_mean(), squared), paper_.eta, value,
                       squared);
    if (!backtrack(rule, [&](double a) { return LinePoint{value_at(a)}; })) return false;
    lipschitz_ = rule.lipschitz();
    return true;
  }

  bool search_straight() {
    double value = batch().value.mean;
    double tilt = 0;
    if (batches_.all_kept()) {
      estimator_.charge(batches_.kept().size());  // The paper counts it apart from the gradient.
    } else {
      // The part that was kept has a slope of its own. Tilting it to the whole batch's leaves its
      // curvature, which is what the search measures.
      value = estimator_.value(line_, 0).mean;
      tilt = estimator_.along(line_).mean - view_of(batch().gradient).dot(gradient_);
    }
    // After a step a, the penalty has changed by a (a quadratic - linear).
    const double linear = l2() * weights(x_).dot(weights(gradient_));
    const double quadratic = l2() / 2 * weights(gradient_).squaredNorm();
    return find_lipschitz(value, [&](double a) {
      return estimator_.value(line_, -a).mean + (a * (tilt - linear + a * quadratic));
    });
  }

  /// Along the projection, the condition is f(z) <= f(x) + g . (z - x) + |z - x|^2 / 2a. The values
  /// are shifted so that it reads as the condition for a straight step does.
  bool search_projected() {
    Moments here = batch();
    if (!batches_.all_kept()) estimator_.moments(batches_.kept(), x(), here);
    return find_lipschitz(here.value.mean, [&](double a) {
      const Vec point = projected(a);
      const Vec move = point - x_;
      estimator_.moments(batches_.kept(), span_of(point), scratch_);
      const double excess =
          scratch_.value.mean - view_of(here.gradient).dot(move) - (move.squaredNorm() / (2 * a));
      return excess - (a * gradient_.squaredNorm() / 2);
    });
  }

  void step() {
    if (region_.active()) {
      buffer_ = projected(step_length());
    } else {
      buffer_ = x_ - step_length() * gradient_;
    }
    if (!buffer_.allFinite()) throw Halt(Status::non_finite, "the step overflowed");
    x_.swap(buffer_);
    safeguard_.record(gradient_);
    stepped_size_ = batch().value.count;
  }

  void describe(const TestSizes& sizes, Iteration& row) const {
    row.inner_product_test = sizes.inner_product;
    row.orthogonality_test = sizes.orthogonality;
    row.norm_test = sizes.norm;
    row.beta = sizes.inner_product / sizes.norm;
    row.step = step_length();
    row.samples = batches_.samples();
    row.batch_size = batch().value.count;
    row.risk = risk_.mean;
    row.risk_error = risk_.standard_error();
    row.gradient_norm = gradient_.norm();
  }

  Problem problem_;
  Estimator& estimator_;
  const Region& region_;
  const PaperOptions& paper_;
  SampleTest test_;
  FreshBatches batches_;
  Safeguard safeguard_;

  Layout layout_;
  Vec x_;
  Vec last_finite_;  ///< The last iterate at which the objective was seen to be finite.
  double lipschitz_;
  Welford risk_;
  std::uint64_t stepped_size_ = 0;  ///< Of the batch behind x.

  // Of the current batch.
  Vec gradient_;
  Line line_;
  // These are kept so that an iteration allocates nothing.
  Moments scratch_;
  Vec buffer_;
};

}  // namespace

std::unique_ptr<Controller> make_paper(const Problem& problem) {
  return std::make_unique<Paper>(problem);
}

}  // namespace riskmin::detail
