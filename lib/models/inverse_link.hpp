#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "lib/models/losses/loss.hpp"
#include "riskmin/detail/answers.hpp"

namespace riskmin::detail {

/// Turns one row's margins into what they predict, and into their loss. It serves one thread.
class InverseLink {
 public:
  InverseLink(const LinearModel& model, std::size_t outputs);

  /// Zero for a regression.
  [[nodiscard]] std::size_t classes() const { return classes_; }
  /// `out` has `answer_size` places.
  void write(Answer answer, std::span<const double> margins, std::span<double> out) const;
  double loss(std::span<const double> margins, double label);

 private:
  std::unique_ptr<MarginLoss> loss_;
  std::size_t classes_;
  std::vector<double> scratch_;
};

}  // namespace riskmin::detail
