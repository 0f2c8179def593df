#include "lib/solver/statistics/stopping.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

class NoNoiseRule final : public StoppingRule {
 public:
  [[nodiscard]] std::optional<Halt> check(const Accuracy& now,
                                          const std::function<Accuracy()>& /*refined*/) override {
    // The mean of g' H^-1 g over single samples is their variance plus the square of their mean.
    const double mean_decrement = (now.sampling_error * now.effective_size) + now.decrement;
    if (now.samples < tuning::kConvincingSamples ||
        !(mean_decrement <= tuning::stopping::kNoiseRoundings * now.rounding)) {
      return std::nullopt;
    }
    return Halt(Status::converged, "x minimizes every sample, as far as rounding shows");
  }
};

}  // namespace

std::unique_ptr<StoppingRule> make_no_noise_rule() { return std::make_unique<NoNoiseRule>(); }

}  // namespace riskmin::detail
