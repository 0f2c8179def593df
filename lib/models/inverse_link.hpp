#pragma once

#include <cstddef>
#include <memory>
#include <span>

#include "lib/models/losses/loss.hpp"
#include "riskmin/detail/answers.hpp"

namespace riskmin::detail {

/// Turns one row's margins into what they predict.
class InverseLink {
 public:
  InverseLink(const LinearModel& model, std::size_t outputs);

  /// Zero for a regression.
  [[nodiscard]] std::size_t classes() const { return classes_; }
  /// `out` has `answer_size` places.
  void write(Answer answer, std::span<const double> margins, std::span<double> out) const;

 private:
  std::unique_ptr<MarginLoss> loss_;
  std::size_t classes_;
};

}  // namespace riskmin::detail
