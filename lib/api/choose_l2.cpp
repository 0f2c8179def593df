#include "lib/api/choose_l2.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "lib/models/linear.hpp"
#include "lib/solver/controller.hpp"

namespace riskmin::detail {
namespace {

/// Every fifth of some rows, or all the others, as a finite sum.
class Fold final : public RowSource {
 public:
  Fold(const RowSource& source, std::uint64_t rows, bool held_out)
      : source_(source), rows_(rows), held_out_(held_out) {}

  [[nodiscard]] bool is_input() const override { return source_.is_input(); }
  [[nodiscard]] std::optional<std::uint64_t> population() const override {
    return held_out_ ? rows_ / 5 : rows_ - (rows_ / 5);
  }
  Targets open(const RowRequest& request) override { return request.targets; }
  [[nodiscard]] RowShape shape() const override { return source_.shape(); }
  [[nodiscard]] RowDescription describe() const override { return source_.describe(); }

  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const override {
    std::array<std::uint64_t, kTileRows> places{};
    for (std::size_t i = 0; i < ids.size(); ++i)
      places[i] = held_out_ ? (5 * ids[i]) + 4 : ids[i] + (ids[i] / 4);
    source_.load(std::span(places).first(ids.size()), seed, tile);
  }

 private:
  const RowSource& source_;
  std::uint64_t rows_;
  bool held_out_;
};

class Validation {
 public:
  Validation(const RunSettings& settings, const RowSource& source, std::uint64_t rows,
             const Interrupt& interrupt)
      : settings_(settings),
        interrupt_(interrupt),
        fitted_(source, rows, false),
        held_out_(source, rows, true),
        model_(*settings.model, fitted_, settings.options.memory, settings.shifts),
        held_out_model_(*settings.model, held_out_, 0, settings.shifts),
        x_(model_.layout().size()) {}

  /// Each fit starts from the last, and is only as exact as a comparison needs.
  Welford loss_at(double strength) {
    const EstimatorOptions passes{.seed = settings_.options.seed,
                                  .communicator = settings_.communicator};
    Estimator estimator(model_, interrupt_, passes);
    Estimator held_out_estimator(held_out_model_, interrupt_, passes);
    Moments moments;
    held_out_estimator.moments({0, *held_out_estimator.population()}, x_, moments);
    const Options options{.tolerance = 0.3 * moments.value.standard_error() +
                                       1e-3 * std::abs(moments.value.mean)};
    const Penalty penalty{.l2 = std::nullopt, .l1 = settings_.model->l1, .strength = strength};
    const auto controller = make_controller({estimator, penalty, x_, options});
    try {
      for (Iteration row;;) controller->advance(row);
    } catch (const Halt& halt) {
      if (halt.status() == Status::stopped || halt.status() == Status::max_seconds) throw;
    }
    x_.assign(controller->x().begin(), controller->x().end());
    held_out_estimator.moments({0, *held_out_estimator.population()}, x_, moments);
    return moments.value;
  }

 private:
  const RunSettings& settings_;
  const Interrupt& interrupt_;
  Fold fitted_;
  Fold held_out_;
  Linear model_;
  Linear held_out_model_;
  std::vector<double> x_;
};

}  // namespace

double choose_l2_strength(const RunSettings& settings, RowSource& source, std::uint64_t rows,
                          bool more_to_come, const Interrupt& interrupt) {
  constexpr double kFactor = 4;
  constexpr std::size_t kMostSteps = 20;
  // A stream that goes on will soon dwarf a few rows, and their choice is mostly chance.
  const std::vector<std::uint64_t> counts = settings.communicator->gather([=] { return rows; });
  const std::uint64_t all = settings.sharded ? std::reduce(counts.begin(), counts.end()) : rows;
  if (settings.communicator->any(all < (more_to_come ? 500 : 25))) return 1;
  // From the default outwards, for as long as the held-out loss falls.
  std::vector<std::pair<double, Welford>> path;
  try {
    Validation validation(settings, source, rows, interrupt);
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

}  // namespace riskmin::detail
