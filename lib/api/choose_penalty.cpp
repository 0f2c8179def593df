#include "lib/api/choose_penalty.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <deque>
#include <numeric>

#include "lib/models/linear.hpp"
#include "lib/solver/controller.hpp"
#include "lib/solver/statistics/held_out.hpp"

namespace riskmin::detail {
namespace {

constexpr std::uint64_t kFolds = 5;

/// Every fifth of some rows, or all the others, as a finite sum.
class Fold final : public RowSource {
 public:
  /// `rows` begins at 0, and `number` is below five.
  Fold(const RowSource& source, const Batch& rows, std::uint64_t number, bool held_out)
      : source_(source), rows_(rows), number_(number), held_out_(held_out) {}

  [[nodiscard]] bool is_input() const override { return source_.is_input(); }
  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    const std::uint64_t own = (rows_.size() + kFolds - 1 - number_) / kFolds;
    return held_out_ ? own : rows_.size() - own;
  }
  [[nodiscard]] double total_weight() const override {
    const std::uint64_t size = population().value_or(0);
    if (!shape().weighted) return static_cast<double>(size);
    double sum = 0;
    Tile tile;
    for (std::uint64_t at = 0; at < size; at += kTileRows) {
      load_consecutive(*this, at, size, tile);
      sum = std::accumulate(tile.weights.data(), tile.weights.data() + tile.count, sum);
    }
    return sum;
  }
  Targets open(const RowRequest& request) override { return request.targets; }
  [[nodiscard]] RowShape shape() const override { return source_.shape(); }
  [[nodiscard]] RowDescription describe() const override { return source_.describe(); }

  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const override {
    std::array<std::uint64_t, kTileRows> places{};
    for (std::size_t i = 0; i < ids.size(); ++i) {
      const std::uint64_t skipped = (ids[i] + kFolds - 1 - number_) / (kFolds - 1);
      rows_.order.map(held_out_ ? (kFolds * ids[i]) + number_ : ids[i] + skipped, {&places[i], 1});
    }
    tile.next = {};  // The source has other numbers for those.
    source_.load(std::span(places).first(ids.size()), seed, tile);
  }

 private:
  const RowSource& source_;
  Batch rows_;
  std::uint64_t number_;
  bool held_out_;
};

/// Fits four fifths of some rows, and evaluates the other fifth.
class Validation {
 public:
  Validation(const RunSettings& settings, const RowSource& source, const Batch& rows,
             std::uint64_t fold, const Interrupt& interrupt)
      : settings_(settings),
        interrupt_(interrupt),
        fitted_(source, rows, fold, false),
        held_out_(source, rows, fold, true),
        model_(*settings.model, fitted_, settings.options.memory / kFolds, settings.shifts),
        held_out_model_(*settings.model, held_out_, 0, settings.shifts),
        x_(model_.layout().size()) {}

  /// Each fit starts from the last, and is only as exact as a comparison needs.
  Welford loss_at(double strength) {
    const Welford before = moments_of(held_out_model_).value;
    solve({.l2 = std::nullopt, .l1 = settings_.l1, .strength = strength},
          (0.3 * before.standard_error()) + (1e-3 * std::abs(before.mean)), false);
    return moments_of(held_out_model_).value;
  }

  /// Of the held-out rows. Neighbouring penalties differ little, so the fit is a close one.
  HeldOutRows rows_at_l1(double l1, std::optional<double> tolerance) {
    const LinearModel& model = *settings_.model;
    solve({.l2 = model.l2, .l1 = l1, .nonnegative = model.nonnegative}, tolerance, true);
    Estimator estimator(held_out_model_, interrupt_, passes());
    return estimator.held_out({0, estimator.population().value()}, x_);
  }

  Moments fitted_moments() { return moments_of(model_); }
  [[nodiscard]] const Linear& model() const { return model_; }

 private:
  [[nodiscard]] EstimatorOptions passes() const {
    return {.seed = settings_.options.seed, .communicator = settings_.communicator};
  }

  Moments moments_of(Linear& model) {
    Estimator estimator(model, interrupt_, passes());
    Moments moments;
    estimator.moments({0, estimator.population().value()}, x_, moments);
    return moments;
  }

  void solve(const Penalty& penalty, std::optional<double> tolerance, bool warm) {
    Estimator estimator(model_, interrupt_, passes());
    const Options options{.tolerance = tolerance};
    const auto controller = make_controller({.estimator = estimator,
                                             .penalty = penalty,
                                             .start = x_,
                                             .options = options,
                                             .starts_warm = warm});
    try {
      for (Iteration row;;) controller->advance(row);
    } catch (const Halt& halt) {
      if (halt.status() == Status::stopped || halt.status() == Status::max_seconds) throw;
    }
    x_.assign(controller->x().begin(), controller->x().end());
  }

  const RunSettings& settings_;
  const Interrupt& interrupt_;
  Fold fitted_;
  Fold held_out_;
  Linear model_;
  Linear held_out_model_;
  std::vector<double> x_;
};

std::uint64_t rows_of_all_shards(const RunSettings& settings, std::uint64_t own) {
  const std::vector<std::uint64_t> counts = from_all_shards(settings, [=] { return own; });
  return std::reduce(counts.begin(), counts.end());
}

/// An l1 penalty, and the loss that each held-out row has under it.
struct PathPoint {
  double l1;
  Vec losses;
  Welford loss{};
};

/// The folds of a cross-validation, along falling l1 penalties.
class L1Path {
 public:
  L1Path(const RunSettings& settings, const RowSource& source, const Batch& rows,
         std::uint64_t folds, const Interrupt& interrupt) {
    for (std::uint64_t k = 0; k < folds; ++k)
      folds_.emplace_back(settings, source, rows, k, interrupt);
  }

  /// The point at which the first weight is about to leave zero.
  PathPoint first() {
    constexpr double kHoldsEveryWeight = 1e150;
    // The later fits' tolerance, as a share of the held-out loss's standard error.
    constexpr double kAccuracy = 1e-3;
    PathPoint point = at(kHoldsEveryWeight);
    tolerance_ = kAccuracy * point.loss.standard_error();
    const Moments moments = folds_.front().fitted_moments();
    point.l1 = 0;
    for (const double slope : Span(moments.gradient).subspan(folds_[0].model().layout().offset()))
      point.l1 = std::max(point.l1, std::abs(slope));
    return point;
  }

  PathPoint at(double l1) {
    HeldOutRows rows;
    for (Validation& fold : folds_) rows.merge(fold.rows_at_l1(l1, tolerance_));
    weights_ = rows.weights;
    PathPoint point{l1, losses_at(folds_.front().model(), rows.margins, rows)};
    point.loss.add(span_of(point.losses), weights_.data());
    return point;
  }

  /// By how many standard errors of their paired difference the first point is the worse.
  [[nodiscard]] double errors_behind(const PathPoint& point, const PathPoint& best) const {
    Welford difference;
    difference.add(span_of(Vec(point.losses - best.losses)), weights_.data());
    return difference.mean == 0 ? 0 : difference.mean / difference.standard_error();
  }

 private:
  std::deque<Validation> folds_;
  std::vector<double> weights_;
  std::optional<double> tolerance_;
};

}  // namespace

double choose_l2_strength(const RunSettings& settings, RowSource& source, std::uint64_t rows,
                          bool more_to_come, const Interrupt& interrupt) {
  constexpr double kFactor = 4;
  constexpr std::size_t kMostSteps = 20;
  // A stream that goes on will soon dwarf a few rows, and their choice is mostly chance.
  const std::uint64_t all = rows_of_all_shards(settings, rows);
  if (settings.communicator->any(all < (more_to_come ? 500 : 25))) return 1;
  // From the default outwards, for as long as the held-out loss falls.
  std::vector<std::pair<double, Welford>> path;
  try {
    Validation validation(settings, source, {0, rows}, kFolds - 1, interrupt);
    path.emplace_back(1, validation.loss_at(1));
    // Stronger penalties are the cheaper ones to fit, so they are tried first.
    for (const double factor : {kFactor, 1 / kFactor}) {
      while (path.size() < kMostSteps) {
        const auto [strength, least] = path.back();
        const Welford loss = validation.loss_at(strength * factor);
        if (!(loss.mean < least.mean - (least.standard_error() / 200))) break;
        path.emplace_back(strength * factor, loss);
      }
      if (path.size() > 1) break;
    }
  } catch (const Halt&) {
    if (path.empty()) return 1;  // The run itself meets the same stop or bad row.
  }
  // The nearest to the default that chance could make the best. All losses are of the same rows,
  // so their differences are far surer than one standard error.
  const double good_enough = path.back().second.mean + (path.back().second.standard_error() / 4);
  const auto chosen = std::ranges::find_if(
      path, [&](const auto& point) { return point.second.mean <= good_enough; });
  return chosen == path.end() ? 1 : chosen->first;
}

double choose_l1(const RunSettings& settings, const RowSource& source, std::uint64_t rows,
                 const Interrupt& interrupt) {
  constexpr std::uint64_t kMostRows = 500'000;
  constexpr std::uint64_t kRowsForOneFold = 50'000;  // With more, one fold tells enough.
  constexpr double kFactor = 2;
  constexpr std::size_t kMostPoints = 40;
  constexpr std::size_t kPatience = 6;  // Points without a gain. Columns in other units come late.
  constexpr double kClearlyWorse = 3;   // In standard errors, as is the next.
  constexpr double kAsGood = 0.5;
  const std::uint64_t all = rows_of_all_shards(settings, rows);
  if (all < 2 * kFolds) return 0;
  const Batch sample{0, all > kMostRows ? rows * kMostRows / all : rows,
                     Shuffle(rows, settings.options.seed, 0, 1)};
  L1Path folds(settings, source, sample, all > kRowsForOneFold ? 1 : kFolds, interrupt);
  std::vector<PathPoint> path;
  std::size_t best = 0;
  try {
    path.push_back(folds.first());
    while (path.size() < kMostPoints && path.front().l1 > 0) {
      path.push_back(folds.at(path.back().l1 / kFactor));
      if (path.back().loss.mean < path[best].loss.mean) best = path.size() - 1;
      const std::size_t since = path.size() - 1 - best;
      const double behind = folds.errors_behind(path.back(), path[best]);
      if ((since > 1 && behind > kClearlyWorse) || since == kPatience) break;
    }
  } catch (const Halt&) {
    if (path.empty()) return 0;  // The run itself meets the same stop or bad row.
  }
  std::size_t chosen = best;
  while (chosen > 0 && folds.errors_behind(path[chosen - 1], path[best]) <= kAsGood) --chosen;
  // The penalty has to hold back the noise in the gradient, which falls as 1 / sqrt(rows).
  const double fitted = static_cast<double>(std::min(all, kMostRows)) * (kFolds - 1) / kFolds;
  return path[chosen].l1 * (chosen == 0 ? 1 : std::sqrt(fitted / static_cast<double>(all)));
}

}  // namespace riskmin::detail
