#pragma once

#include <cstddef>
#include <memory>

#include "lib/samples/row_source.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// One tile's input and output. Margins, slopes and curvatures have `outputs` entries a row.
struct LossTile {
  std::size_t count;
  std::size_t outputs;
  const double* margins;
  const double* labels;
  double* values;
  double* slopes;
  double* curvatures;  ///< With several outputs: p, for a second derivative diag(p) - p p'.
  // For a loss with a kink; see `Moments`.
  double smoothing;
  double* smoothing_excess;
  double* near_kink;
};

/// A loss as a function of a row's margins.
class MarginLoss {
 public:
  MarginLoss() = default;
  MarginLoss(const MarginLoss&) = delete;
  MarginLoss& operator=(const MarginLoss&) = delete;
  virtual ~MarginLoss() = default;

  virtual void evaluate(const LossTile& tile) const = 0;
  /// After `evaluate`. A row that is badly wrong sits on a straight part of its loss, and Newton's
  /// step would fling it far past the bend. This gives it the curvature that just gets it there.
  virtual void stiffen(const LossTile& /*tile*/) const {}
  [[nodiscard]] virtual bool has_kink() const { return false; }
};

Targets targets_of(Loss loss);
/// The loss that `Loss::automatic` means for these targets.
Loss usual_loss(Targets targets);
std::unique_ptr<MarginLoss> make_loss(const LinearModel& model);

}  // namespace riskmin::detail
