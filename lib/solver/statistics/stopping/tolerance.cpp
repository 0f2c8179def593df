#include <cassert>

#include "lib/solver/statistics/excess_risk.hpp"
#include "lib/solver/statistics/stopping.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

class ToleranceRule final : public StoppingRule {
 public:
  explicit ToleranceRule(double tolerance) : tolerance_(tolerance) { assert(tolerance >= 0); }

  [[nodiscard]] std::optional<Halt> check(const Accuracy& now,
                                          const std::function<Accuracy()>& refined) override {
    using namespace tuning::stopping;
    const double fewest = kFewestSamples + (tuning::risk::kSamplesPerDimension * now.dimensions);
    if (now.effective_size < fewest) return std::nullopt;
    if (now.excess_risk == 0 && now.samples < tuning::kConvincingSamples) return std::nullopt;
    if (!(bound(now) <= kWorthChecking * tolerance_)) return std::nullopt;
    // The bias counts twice, for its cross term with the sampling error.
    const Accuracy exact = refined();
    if (!(bound(exact) + (2 * exact.penalty_bias) <= tolerance_)) return std::nullopt;
    return Halt(Status::converged, "the excess risk is below the tolerance, at 95% confidence");
  }

  // The excess risk falls as 1 / n.
  [[nodiscard]] double samples_needed(const Accuracy& now) const override {
    const double needed = now.effective_size * bound(now) / tolerance_;
    return needed > 0 ? needed : 0;
  }

 private:
  static double bound(const Accuracy& accuracy) {
    return excess_risk_bound(accuracy.excess_risk, accuracy.degrees, accuracy.effective_size);
  }

  double tolerance_;
};

}  // namespace

std::unique_ptr<StoppingRule> make_tolerance_rule(double tolerance) {
  return std::make_unique<ToleranceRule>(tolerance);
}

}  // namespace riskmin::detail
