// A built-in model's own Hessian, as a full matrix, with BFGS updates between measurements.

#include "lib/solver/curvature/bfgs.hpp"
#include "lib/solver/curvature/curvature.hpp"

namespace riskmin::detail {
namespace {

class ExactHessian final : public Curvature {
 public:
  ExactHessian(Estimator& estimator, const ModelCurvatureSettings& settings)
      : Curvature({.exact = true,
                   .has_secant_updates = true,
                   .growth_when_slow = tuning::probe::kGrowthWhenSlow,
                   .growth_for_errors = tuning::probe::kWholeWindow}),
        estimator_(estimator),
        settings_(settings) {}

 private:
  [[nodiscard]] double probe_rows(const SampleSizes& sizes) const override {
    return sizes.window_part_of(hessian_rows(sizes, settings_.has_kink));
  }

  std::optional<Vec> estimate(const CurvatureInput& input, const Probe& probe,
                              Symmetric& hessian) override {
    // Stiffened, a row's quadratic promises no more gain than the row has loss. That matters for
    // rows that will be folded, as no line search will see them again.
    const bool stiffened = settings_.rows_are_folded && input.purpose == Purpose::step;
    estimator_.hessian(probe.rows, span_of(input.iterate.x), Form::full, stiffened, total_);
    hessian = Symmetric::mean_of(total_, input.iterate.size(), true);
    return std::nullopt;
  }

  void update(const Secant& step, Symmetric& hessian) override {
    bfgs_update(hessian, step.move, step.gradient_change / step.length);
  }

  Estimator& estimator_;
  ModelCurvatureSettings settings_;
  WeightedSum total_;
};

}  // namespace

std::unique_ptr<Curvature> make_exact_hessian(Estimator& estimator,
                                              const ModelCurvatureSettings& settings) {
  return std::make_unique<ExactHessian>(estimator, settings);
}

}  // namespace riskmin::detail
