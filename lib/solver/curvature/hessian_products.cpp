// A wide built-in model's products of its Hessian with vectors, and its diagonal.

#include <algorithm>

#include "lib/solver/curvature/curvature.hpp"

namespace riskmin::detail {
namespace {

class HessianProducts final : public Curvature {
 public:
  HessianProducts(Estimator& estimator, const ModelCurvatureSettings& settings)
      : Curvature({.exact = true,
                   .has_secant_updates = false,
                   .growth_when_slow = tuning::probe::kGrowthWhenSlowWithProducts,
                   .growth_for_errors = 1}),
        estimator_(estimator),
        has_kink_(settings.has_kink) {}

  [[nodiscard]] std::unique_ptr<LinearSolver> solver(const NewtonSystem& system) override {
    using namespace tuning::preconditioner;
    // Scaling by the whole diagonal would spread the many eigenvalues that sit at the penalty.
    const double share = system.purpose == Purpose::step ? kDiagonalShareWhenRough : kDiagonalShare;
    const auto product = [this, system](const Vec& v, Vec& out) {
      out = system.fixed.times(v);
      line_.direction = span_of(v);
      estimator_.hessian_product(line_, total_);
      if (total_.weight > 0) out += system.window_share / total_.weight * view_of(total_.sum);
    };
    return make_conjugate_gradients(
        product, share * system.hessian.entries + (1 - share) * system.fixed.entries,
        system.accuracy);
  }

 private:
  [[nodiscard]] double probe_rows(const SampleSizes& sizes) const override {
    return std::max(hessian_rows(sizes, has_kink_),
                    tuning::probe::kProductRowsPerUnknown * sizes.unknowns);
  }

  std::optional<Vec> estimate(const CurvatureInput& input, const Probe& probe,
                              Symmetric& hessian) override {
    x_ = input.iterate.x;
    line_ = {span_of(x_), {}, probe.rows};
    // Products are always stiffened, so their diagonal is too.
    estimator_.hessian(probe.rows, line_.x, Form::diagonal, true, total_);
    hessian = Symmetric::mean_of(total_, x_.size(), false);
    return std::nullopt;
  }

  Estimator& estimator_;
  bool has_kink_;
  Vec x_;
  Line line_;  ///< The probe at x, whose rows' curvatures the model remembers between products.
  WeightedSum total_;
};

}  // namespace

std::unique_ptr<Curvature> make_hessian_products(Estimator& estimator,
                                                 const ModelCurvatureSettings& settings) {
  return std::make_unique<HessianProducts>(estimator, settings);
}

}  // namespace riskmin::detail
