// Products with the Hessian of a user's objective of many unknowns, each from one difference of
// gradients, and a diagonal that scales them.

#include <algorithm>
#include <cmath>

#include "lib/solver/curvature/differencer.hpp"
#include "riskmin/rng.hpp"

namespace riskmin::detail {
namespace {

class DifferenceProducts final : public Differencer {
 public:
  DifferenceProducts(Estimator& estimator, const Region& region, const DifferenceSettings& settings)
      : Differencer({.exact = false,
                     .has_secant_updates = false,
                     .growth_when_slow = tuning::probe::kGrowthWhenSlowWithProducts,
                     .growth_for_errors = 1},
                    estimator, region, settings) {}

  [[nodiscard]] std::unique_ptr<LinearSolver> solver(const NewtonSystem& system) override {
    const auto product = [this, system](const Vec& v, Vec& out) {
      out = system.fixed.times(v);
      add_product(v, system.window_share, out);
    };
    return make_conjugate_gradients(product, system.hessian.diagonal(), system.accuracy);
  }

 private:
  [[nodiscard]] double probe_rows(const SampleSizes& sizes) const override {
    const double rows = difference_rows(sizes, settings().budget);
    if (settings().budget.calls) return rows;
    return std::max(rows, tuning::probe::kProductRowsPerUnknown * sizes.unknowns);
  }

  /// The diagonal is positive: it holds the lengths of the Hessian's rows once that is scaled by
  /// it. Products with random signs estimate those (Bradley and Murray 2011).
  std::optional<Vec> estimate(const CurvatureInput& input, const Probe& probe,
                              Symmetric& hessian) override {
    using namespace tuning::differences;
    prepare(input, probe);
    Rng rng(input.batches, 0);
    Vec diagonal = metric().diagonal();
    Vec lengths;
    for (int round = 0; round < kEquilibrationRounds; ++round) {
      const Vec root = diagonal.cwiseSqrt();
      Vec squares = Vec::Zero(root.size());
      for (int k = 0; k < kEquilibrationProducts; ++k) {
        const Vec signs = root.unaryExpr([&](double r) { return (rng() % 2 == 0 ? 1 : -1) / r; });
        Vec product = Vec::Zero(root.size());
        add_product(signs, 1, product);
        squares += product.cwiseAbs2();
      }
      lengths = root.cwiseProduct((squares / kEquilibrationProducts).cwiseSqrt());
      diagonal = (lengths.array() > 0).select(lengths, diagonal);
    }
    hessian = {false, lengths};
    return std::nullopt;
  }

  /// out += factor * H v.
  void add_product(const Vec& v, double factor, Vec& out) {
    const double norm = std::sqrt(v.dot(metric().times(v)));
    if (norm > 0) out += factor * difference(v, length() / norm);
  }
};

}  // namespace

std::unique_ptr<Curvature> make_difference_products(Estimator& estimator, const Region& region,
                                                    const DifferenceSettings& settings) {
  return std::make_unique<DifferenceProducts>(estimator, region, settings);
}

}  // namespace riskmin::detail
