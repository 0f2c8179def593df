#pragma once

// A loss is a file in this folder, an enumerator at the end of `Loss`, and a row in registry.cpp.

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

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

/// One row, met by weights that are still uncertain. The arrays have `outputs` entries.
struct RowStep {
  std::size_t outputs;
  const double* margins;
  const double* variances;  ///< Of the margins, times the row's weight. They are positive.
  double label;
  double kink_width;  ///< Residuals within this count as at a kink.
  double* slopes;
  double* curvatures;  ///< The diagonal of the second derivative.
};

/// A convex loss as a function of a row's margins, and what those margins predict.
class MarginLoss {
 public:
  MarginLoss() = default;
  MarginLoss(const MarginLoss&) = delete;
  MarginLoss& operator=(const MarginLoss&) = delete;
  virtual ~MarginLoss() = default;

  virtual void evaluate(const LossTile& tile) const = 0;
  /// After `evaluate`. A row that is badly wrong lies where its loss is nearly straight, and
  /// Newton's step for it would be far too long. This raises its curvature to slope^2 / (2 loss),
  /// with which its quadratic promises no more gain than the row has loss.
  virtual void stiffen(const LossTile& /*tile*/) const {}
  [[nodiscard]] virtual bool has_kink() const { return false; }

  /// The derivatives at the margins m' = m - variance * slope(m'), which minimize the loss plus
  /// (m' - m)^2 / (2 variance). Such a step never overshoots. A kink is spread over its width.
  virtual void implicit_step(const RowStep& row) const = 0;
  /// Whether margins are in the label's units, and not logarithms of odds or rates.
  [[nodiscard]] virtual bool has_label_units() const { return false; }
  /// A guess at the slopes' variance over their curvature, for residuals of this variance.
  [[nodiscard]] virtual double first_dispersion(double /*variance*/) const { return 1; }

  /// The least loss that any margin gives this label. The deviance is twice the excess over it.
  [[nodiscard]] virtual double least_value(double /*label*/) const { return 0; }

  /// As `Prediction::value`.
  [[nodiscard]] virtual double predict(std::span<const double> margins) const { return margins[0]; }
  /// A classifier writes one number for each class. The logarithms keep their digits where the
  /// probabilities round to 0 or 1.
  virtual void probabilities(std::span<const double> /*margins*/, std::span<double> /*out*/) const {
  }
  virtual void log_probabilities(std::span<const double> /*margins*/,
                                 std::span<double> /*out*/) const {}
};

/// The loss of a single row, with no kink smoothed.
inline double loss_of_row(const MarginLoss& loss, std::span<const double> margins, double label,
                          std::vector<double>& scratch) {
  scratch.resize(2 * margins.size());
  double value = 0;
  double unused = 0;
  loss.evaluate({1, margins.size(), margins.data(), &label, &value, scratch.data(),
                 &scratch[margins.size()], 0, &unused, &unused});
  return value;
}

/// A classifier's loss is nearly straight above this, where the label has a probability under 5%.
inline constexpr double kStraightClassifierLoss = 3;

std::unique_ptr<MarginLoss> make_loss(const LinearModel& model);
/// What it makes of labels.
Targets targets_of(const LinearModel& model);
/// Whether it has a gradient everywhere, as the paper's methods need.
bool is_differentiable(Loss loss);
/// The loss that `Loss::automatic` means for these targets.
Loss usual_loss(Targets targets);

template <>
struct Names<Loss> {
  static std::span<const std::string_view> all();
};

}  // namespace riskmin::detail
