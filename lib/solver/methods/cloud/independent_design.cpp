// Without common random numbers, the calls at the centre show the noise, and the fit is held
// against it.

#include <algorithm>
#include <cmath>
#include <numeric>

#include "lib/reduce/estimator.hpp"
#include "lib/solver/methods/cloud/design.hpp"
#include "lib/solver/methods/cloud/shape.hpp"

namespace riskmin::detail {
namespace {

class IndependentDesign final : public CloudDesign {
 public:
  [[nodiscard]] bool pairs_samples() const override { return false; }
  [[nodiscard]] double informative_share(Index /*entries*/) const override { return 1; }
  [[nodiscard]] double deviations_to_bound() const override {
    return tuning::cloud::kDeviationsToBound;
  }

  [[nodiscard]] Calls lay_out(const CloudState& s, Index wanted, std::uint64_t calls_left,
                              Rng& rng) const override {
    if (calls_left < 4) throw Estimator::out_of_calls();
    const std::uint64_t size = std::min(static_cast<std::uint64_t>(wanted), calls_left);
    const auto count = static_cast<Index>(size);
    const Index centres = std::max<Index>(2, count / tuning::cloud::kCallsPerCentre);
    Calls calls{s.x.replicate(1, count), std::vector<std::uint64_t>(size),
                Indices::LinSpaced(centres, 0, centres - 1)};
    calls.points.rightCols(count - centres) +=
        s.shape * mirrored_draws(s.x.size(), count - centres, rng);
    std::iota(calls.samples.begin(), calls.samples.end(), s.samples);
    return calls;
  }

  [[nodiscard]] bool shows_setback(const CloudState& s, const Vec& /*values*/,
                                   const Welford& centre) const override {
    using namespace tuning::cloud;
    const CloudState::Visit& last = s.visit;
    const auto calls = static_cast<double>(centre.count);
    const double own = std::sqrt(centre.variance());
    // A few calls of a simulator with discrete outcomes may show no noise at all.
    const double deviation =
        last.noise > 0 ? std::clamp(own, last.noise, kNoiseRise * last.noise) : own;
    return centre.mean > last.value +
                             (kSetback * deviation * std::sqrt(1 / calls + 1 / last.calls)) +
                             (kRounding * std::abs(last.value));
  }

  [[nodiscard]] double noise(const CloudState& s) const override {
    return s.degrees > 0 ? std::sqrt(s.squares / s.degrees) : 0;
  }

  /// A wide cloud measures slopes best, so it is as wide as a quadratic can describe.
  [[nodiscard]] double size_factor(const CloudState& s, const FittedQuadratic& fit,
                                   bool resolved) const override {
    using namespace tuning::cloud;
    if (fit.is_biased() || fit.residual > kPoorFit * noise(s)) {
      const bool sure = resolved || fit.residual > 2 * kPoorFit * noise(s);
      return sure ? kFastShrinking : kSlowShrinking;
    }
    const bool good = fit.residual < kGoodFit * noise(s) &&
                      (!resolved || fit.cubic < static_cast<double>(s.x.size()));
    return good ? kSlowGrowth : 1;
  }
};

}  // namespace

std::unique_ptr<CloudDesign> make_independent_design() {
  return std::make_unique<IndependentDesign>();
}

}  // namespace riskmin::detail
