// A wide built-in model's products of its Hessian with vectors, and their preconditioners.

#include <algorithm>
#include <optional>

#include "lib/solver/curvature/curvature.hpp"
#include "lib/solver/curvature/output_blocks.hpp"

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
      line_.direction = span_of(v);
      estimator_.hessian_product(line_, total_);
      spent_ += product_cost();
      const double factor = total_.weight > 0 ? system.window_share / total_.weight : 0;
      out.resize(v.size());
      over_pieces(v.size(), [&](const auto& piece) {
        piece(out) = piece(system.fixed.entries.col(0)).cwiseProduct(piece(v)) +
                     factor * piece(view_of(total_.sum));
      });
    };
    if (system.suits_blocks && blocks_are_due(system)) make_blocks(system);
    HessianProduct rough_inverse;
    if (blocks_) rough_inverse = [this](const Vec& v, Vec& out) { blocks_->solve(v, out); };
    return make_conjugate_gradients(
        product, share * system.hessian.entries + (1 - share) * system.fixed.entries,
        system.accuracy, rough_inverse);
  }

 private:
  // No checkpoint holds the blocks, so no window may depend on those of the one before.
  void forget_window() override {
    blocks_.reset();
    spent_ = 0;
  }

  [[nodiscard]] double product_cost() const {
    using namespace tuning::preconditioner;
    const RowShape shape = estimator_.convex()->rows().shape();
    const double of_entry = kCostOfRead + static_cast<double>(2 * estimator_.layout().outputs);
    return static_cast<double>(line_.batch.size() * (shape.row_size + 1)) * of_entry *
           (shape.dense ? 1 : kCostOfSparse);
  }

  // Blocks are made when the products so far, and the few that are sure to follow, cost as much. So
  // they can about double the work at worst.
  [[nodiscard]] bool blocks_are_due(const NewtonSystem& system) const {
    using namespace tuning::preconditioner;
    const Layout layout = estimator_.layout();
    const auto inputs = static_cast<double>(layout.inputs);
    const double entries = inputs * static_cast<double>(layout.size());
    const double cost = entries * inputs * ((kBlockRowsPerInput / 2) + kCostOfFactoring);
    if (!(probe_weight_ > 0) || entries > kMostBlockEntries ||
        cost > kMostProducts * product_cost())
      return false;
    if (!blocks_) return spent_ + (kFewestProducts * product_cost()) >= cost;
    // Damping that is gone would hide the weakest directions from a solve that decides convergence.
    const bool strict = system.accuracy <= tuning::conjugate_gradients::kStrictAccuracy;
    return spent_ >= kRenewalCosts * cost ||
           (strict && penalty_in_blocks_ > kOutdatedPenalty * system.fixed.entries.sum());
  }

  void make_blocks(const NewtonSystem& system) {
    const double row_factor = system.window_share / probe_weight_;
    const Vec chances = tuning::preconditioner::kBlockRowsPerInput * row_factor *
                        system.hessian.entries.cwiseInverse();
    blocks_.reset();
    blocks_.emplace(OutputBlocks::Input{
        .layout = estimator_.layout(),
        .sample = estimator_.influential_rows(line_.batch, line_.x, span_of(chances)),
        .row_factor = row_factor,
        .diagonal = system.window_share * hessian().entries,
        .fixed = system.fixed.entries});
    penalty_in_blocks_ = system.fixed.entries.sum();
    spent_ = 0;
  }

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
    probe_weight_ = total_.weight;
    hessian = Symmetric::mean_of(total_, x_.size(), false);
    return std::nullopt;
  }

  Estimator& estimator_;
  bool has_kink_;
  Vec x_;
  Line line_;  ///< The probe at x, whose rows' curvatures the model remembers between products.
  WeightedSum total_;
  double probe_weight_ = 0;
  std::optional<OutputBlocks> blocks_;
  double penalty_in_blocks_ = 0;  ///< Summed over the weights, with the damping of the time.
  double spent_ = 0;              ///< On products, since the window began or the blocks were made.
};

}  // namespace

std::unique_ptr<Curvature> make_hessian_products(Estimator& estimator,
                                                 const ModelCurvatureSettings& settings) {
  return std::make_unique<HessianProducts>(estimator, settings);
}

}  // namespace riskmin::detail
