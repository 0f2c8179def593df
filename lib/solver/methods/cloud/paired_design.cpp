// With common random numbers, only the differences within a sample are fitted. What the quadratic
// leaves of them, such as jumps, acts as noise and averages out.

#include <algorithm>
#include <cmath>

#include "lib/solver/methods/cloud/design.hpp"
#include "lib/solver/methods/cloud/shape.hpp"
#include "lib/solver/statistics/values.hpp"

namespace riskmin::detail {
namespace {

class PairedDesign final : public CloudDesign {
 public:
  explicit PairedDesign(std::uint64_t budget) : budget_(static_cast<double>(budget)) {}

  [[nodiscard]] bool pairs_samples() const override { return true; }
  [[nodiscard]] double informative_share(Index entries) const override {
    return 1 - (1 / static_cast<double>(1 + moved_points(entries)));
  }
  [[nodiscard]] double deviations_to_bound() const override {
    return tuning::cloud::kPairedDeviationsToBound;
  }

  [[nodiscard]] Calls lay_out(const CloudState& s, Index wanted, std::uint64_t calls_left,
                              Rng& rng) const override {
    using namespace tuning::cloud;
    const Index moved = moved_points(s.x.size());
    const Index each = calls_per_sample(s);
    const double least = std::min(kLeastShareOfBudget * budget_, kLargestLeastRound);
    const double enough = std::max(static_cast<double>(wanted), least);
    const auto samples = static_cast<Index>(
        std::min(std::max(2.0, std::ceil(enough / static_cast<double>(1 + moved))),
                 std::floor(static_cast<double>(calls_left) / static_cast<double>(each))));
    if (samples < 2) throw Estimator::out_of_calls();
    const Mat moves = s.shape * mirrored_draws(s.x.size(), samples * moved, rng);
    Calls calls{
        s.x.replicate(1, samples * each), {}, each * Indices::LinSpaced(samples, 0, samples - 1)};
    for (Index k = 0; k < samples; ++k) {
      auto points = calls.points.middleCols(k * each, each);
      points.middleCols(1, moved) += moves.middleCols(k * moved, moved);
      if (s.far) points.rightCols(1) = s.visit.x;
      calls.samples.insert(calls.samples.end(), static_cast<std::size_t>(each),
                           s.samples + static_cast<std::uint64_t>(k));
    }
    return calls;
  }

  [[nodiscard]] bool shows_setback(const CloudState& s, const Vec& values,
                                   const Welford& /*centre*/) const override {
    if (!s.far) return false;
    const Index each = calls_per_sample(s);
    const auto table = values.reshaped(each, values.size() / each);
    const Welford rise = finite_moments_of(table.row(0) - table.row(each - 1));
    const double deviation = std::max(std::sqrt(rise.variance()), s.residual);
    return rise.mean * std::sqrt(rise.weight) > tuning::cloud::kPairedSetback * deviation;
  }

  [[nodiscard]] double noise(const CloudState& s) const override { return s.residual; }

  [[nodiscard]] double size_factor(const CloudState& s, const FittedQuadratic& fit,
                                   bool /*resolved*/) const override {
    return paired_size_factor(fit, s.used);
  }

 private:
  static Index moved_points(Index entries) {
    return 2 * std::min<Index>(entries, tuning::cloud::kMostPairs);
  }
  /// After a long step, each sample is also called at the last centre.
  static Index calls_per_sample(const CloudState& s) {
    return 1 + moved_points(s.x.size()) + (s.far ? 1 : 0);
  }

  double budget_;
};

}  // namespace

std::unique_ptr<CloudDesign> make_paired_design(std::optional<std::uint64_t> max_calls) {
  return std::make_unique<PairedDesign>(max_calls.value_or(~std::uint64_t{0}));
}

}  // namespace riskmin::detail
