// Picks the controller for a user's objective by what a few calls show: whether a sample repeats,
// and whether the gradient is that of the values.

#include <algorithm>
#include <cmath>
#include <exception>

#include "lib/solver/controller.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {
namespace {

/// No run gets this far into a generator.
constexpr std::uint64_t kAside = std::uint64_t{1} << 48U;

class SimulatorController final : public Controller {
 public:
  SimulatorController(const Problem& problem, bool gradients)
      : problem_(problem), estimator_(problem.estimator), gradients_(gradients) {
    become(gradients ? Kind::pooled : Kind::stencil, problem.start);
  }

  void advance(Iteration& row) override {
    while (true) {
      try {
        inner_->advance(row);
        return;
      } catch (const Change& change) {
        become(change.kind, x());
      }
    }
  }

  void conclude(Summary& summary, bool interrupted) override {
    inner_->conclude(summary, interrupted);
    warn(summary);
  }
  void report(Summary& summary) const override {
    inner_->report(summary);
    warn(summary);
  }

  void transfer(Archive& archive) override {
    Kind kind = kind_;
    archive(kind, looks_);
    if (kind != kind_) become(kind, problem_.start);
    inner_->transfer(archive);
  }
  [[nodiscard]] Layout layout() const override { return inner_->layout(); }
  [[nodiscard]] Span x() const override { return inner_->x(); }
  [[nodiscard]] double l2() const override { return 0; }

 private:
  enum class Kind : std::uint8_t { pooled, stencil, surface };
  struct Change : std::exception {
    explicit Change(Kind to) : kind(to) {}
    Kind kind;
  };

  void become(Kind kind, Span start) {
    Problem problem = problem_;
    problem.start = start;
    problem.at_boundary = [this](std::uint64_t begin) {
      look();
      problem_.at_boundary(begin);
    };
    kind_ = kind;
    inner_ = kind == Kind::pooled    ? make_pooled_controller(problem)
             : kind == Kind::stencil ? make_stencil_controller(problem)
                                     : make_surface_controller(problem, gradients_);
  }

  void warn(Summary& summary) const {
    if (kind_ == Kind::surface) {
      summary.warnings.emplace_back(
          "a replication does not repeat, so there are no common random numbers and no estimate of "
          "the excess risk. If the objective draws from anything but its rng, that costs accuracy");
    } else if (kind_ == Kind::stencil && gradients_) {
      summary.warnings.emplace_back(
          "the gradient disagrees with the objective's values, so differences took its place");
    }
  }

  /// Between batches. Leaves the controller by a `Change` if another is to take over.
  void look() {
    if (estimator_.calls_left() < 100) return;
    if (looks_ == 0) {
      looks_ = 1;
      if (!repeats()) throw Change(Kind::surface);
    }
    // A biased gradient may only show near the end, so it is looked at again and again.
    const auto due = [budget = problem_.options.max_calls, this] {
      return budget && 160 * static_cast<double>(estimator_.calls()) >=
                           std::pow(4, looks_) * static_cast<double>(*budget);
    };
    if (kind_ != Kind::pooled || !due()) return;
    if (!gradient_agrees()) throw Change(Kind::stencil);
    while (due()) ++looks_;
  }

  /// `count` points in a row within the bounds, each `length` of the scales from the last. They lie
  /// a little off x, which may be a kink or a zero of the noise.
  [[nodiscard]] Mat points_from_x(Index count, double length, std::uint64_t sample) const {
    const Region& region = problem_.region;
    const Vec from = view_of(x());
    const Vec scales = view_of(problem_.scales).cwiseMax(from.cwiseAbs());
    Rng rng(estimator_.seed(), ~sample);
    Vec step = scales.unaryExpr(
        [&](double s) { return (rng() % 2 == 0 ? length : -length) * (s > 0 ? s : 1); });
    const double lead = 1e-3 / length;
    const Vec far = from + (lead + static_cast<double>(count)) * step;
    step = (region.clamp(far).array() == far.array()).select(step, -step);
    Mat points(from.size(), count);
    for (Index k = 0; k < count; ++k)
      points.col(k) = region.clamp(from + (lead + static_cast<double>(k)) * step);
    return points;
  }

  std::vector<double> call(const Mat& points, std::uint64_t sample, bool gradients) {
    return estimator_.call({points.data(), static_cast<std::size_t>(points.size())},
                           {sample, sample + 1}, gradients);
  }

  /// Whether values at nearly the same point differ far less on one sample than between samples.
  bool repeats() {
    const Mat points = points_from_x(3, 1e-8, kAside);
    const auto bend_of = [](const std::vector<double>& f) {
      return std::abs(f[0] - (2 * f[1]) + f[2]) - (1e-6 * std::abs(f[1]));
    };
    const std::vector<double> first = call(points, kAside, false);
    if (!(bend_of(first) > 0)) return true;
    const std::vector<double> second = call(points, kAside + 1, false);
    return !(std::max(bend_of(first), bend_of(second)) > 0.05 * std::abs(first[0] - second[0]));
  }

  /// One sample in three will do, as another may have a kink or a jump just here.
  bool gradient_agrees() {
    for (int attempt = 0; attempt < 3; ++attempt) {
      const std::uint64_t sample = kAside + estimator_.calls();
      const Mat points = points_from_x(2, 1e-4, sample);
      const Vec step = points.col(1) - points.col(0);
      const std::vector<double> table = call(points, sample, true);
      const Eigen::Map<const Mat> found(table.data(), step.size() + 1, 2);
      const Vec before = found.col(0).tail(step.size()).cwiseProduct(step);
      const Vec after = found.col(1).tail(step.size()).cwiseProduct(step);
      const double gap = found(0, 1) - found(0, 0) - ((before.sum() + after.sum()) / 2);
      const double allowed =
          (0.05 * before.norm()) + (after - before).lpNorm<1>() + (3e-7 * std::abs(found(0, 0)));
      if (!(std::abs(gap) > allowed)) return true;
    }
    return false;
  }

  Problem problem_;
  Estimator& estimator_;
  bool gradients_;
  Kind kind_ = Kind::pooled;
  int looks_ = 0;
  std::unique_ptr<Controller> inner_;
};

}  // namespace

std::unique_ptr<Controller> make_controller(const Problem& problem, bool gradients) {
  const Estimator& estimator = problem.estimator;
  if (problem.options.method != Method::pooled) return make_paper_controller(problem);
  if (estimator.convex() == nullptr && !estimator.population() && !estimator.one_shot())
    return std::make_unique<SimulatorController>(problem, gradients);
  return gradients ? make_pooled_controller(problem) : make_stencil_controller(problem);
}

}  // namespace riskmin::detail
