#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <stdexcept>
#include <string>
#include <vector>

#include "riskmin/summary.hpp"
#include "riskmin/vector.hpp"

namespace riskmin {

/// What a replication gives beside its value: one number for each of `Options::mean_at_most`. An
/// objective gets this as its last parameter, and must set them all. They arrive zeroed.
class Outputs {
 public:
  /// `rows` has `width` numbers for each output: the output, and then its gradient if there is
  /// room. Without rows, whatever is written is dropped.
  Outputs(std::span<double> rows, std::size_t width, std::size_t dimension)
      : rows_(rows), width_(width), dimension_(dimension), uses_(rows.size() / width) {}

  [[nodiscard]] std::size_t size() const { return uses_.size(); }

  double& operator[](std::size_t k) {
    if (rows_.empty()) return dropped().front();
    use_of(k).has_value = true;
    return rows_[k * width_];
  }

  /// Optional. Gradients are used if the objective and all outputs have them.
  Eigen::Map<Vector> gradient(std::size_t k) {
    const auto size = static_cast<Eigen::Index>(dimension_);
    if (rows_.empty() || width_ == 1) return {dropped().data(), size};
    use_of(k).has_gradient = true;
    return {&rows_[(k * width_) + 1], size};
  }

  /// Not public API: after a call, marks gradients that were not written as unknown.
  void finish() {
    for (std::size_t k = 0; k < uses_.size(); ++k) {
      if (!uses_[k].has_value)
        throw std::invalid_argument("the objective did not set output " + std::to_string(k));
      if (!uses_[k].has_gradient)
        std::ranges::fill(rows_.subspan((k * width_) + 1, width_ - 1), kUnknown);
    }
  }

 private:
  struct Use {
    bool has_value = false;
    bool has_gradient = false;
  };

  Use& use_of(std::size_t k) {
    if (k < uses_.size()) return uses_[k];
    throw std::invalid_argument("the objective sets output " + std::to_string(k) +
                                ", but mean_at_most has " + std::to_string(uses_.size()) +
                                " entries");
  }
  std::vector<double>& dropped() {
    dropped_.resize(dimension_);
    return dropped_;
  }

  std::span<double> rows_;
  std::size_t width_;
  std::size_t dimension_;
  std::vector<Use> uses_;
  std::vector<double> dropped_;
};

}  // namespace riskmin
