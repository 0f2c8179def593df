#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "lib/models/margin_loss.hpp"
#include "riskmin/detail/answers.hpp"

namespace riskmin::detail {

/// Turns one row's margins into what they predict. All that prediction knows of a loss is here.
/// It serves one thread.
class InverseLink {
 public:
  InverseLink(const LinearModel& model, std::size_t outputs);

  /// Zero for a regression.
  [[nodiscard]] std::size_t classes() const;
  /// As `Prediction::value`.
  [[nodiscard]] double value(std::span<const double> margins) const;
  void probabilities(std::span<const double> margins, std::span<double> out);
  /// These keep their digits where the probabilities round to 0 or 1.
  void log_probabilities(std::span<const double> margins, std::span<double> out) const;
  double loss(std::span<const double> margins, double label);

  /// One of the above, or the margins. `out` has `answer_size` places.
  void write(Answer answer, std::span<const double> margins, std::span<double> out);

 private:
  Loss kind_;
  std::unique_ptr<MarginLoss> loss_;
  std::vector<double> slopes_, curvatures_;
};

}  // namespace riskmin::detail
