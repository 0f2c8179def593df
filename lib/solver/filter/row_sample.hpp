#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "lib/models/row_block.hpp"
#include "lib/samples/golden_ratio.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// Rows from all over a stream, in bounded memory. They measure the objective, which the filter's
/// own sums know only roughly.
class RowSample {
 public:
  explicit RowSample(std::optional<double> half_life) : half_life_(half_life) {}

  /// `number` counts from 1. Each entry costs one product for each of the `outputs`.
  void offer(const RowList& rows, std::size_t row, std::uint64_t number, std::size_t outputs) {
    using namespace tuning::filter;
    if (!is_chosen(number)) return;
    rows_.add(rows, row);
    numbers_.push_back(number);
    if (rows_.size() > kFewestSampledRows &&
        (rows_.size() > kMostSampledRows || rows_.columns.size() * outputs > kMostSampledEntries))
      thin_out(number);
  }

  [[nodiscard]] const RowList& rows() const { return rows_; }
  /// As far as a half-life has left it, when `now` rows have come.
  [[nodiscard]] double weight(std::size_t row, std::uint64_t now) const {
    return rows_.weights[row] * std::exp2(-half_lives(row, now));
  }

  friend void transfer(Archive& archive, RowSample& s) {
    archive(s.rows_, s.numbers_, s.last_chosen_);
    Archive::require(s.numbers_.size() == s.rows_.size());
  }

 private:
  [[nodiscard]] bool is_chosen(std::uint64_t number) const {
    return number * kGoldenRatio <= last_chosen_;
  }

  [[nodiscard]] double half_lives(std::size_t row, std::uint64_t now) const {
    return half_life_ ? static_cast<double>(now - numbers_[row]) / *half_life_ : 0;
  }

  void thin_out(std::uint64_t now) {
    using tuning::filter::kForgottenHalfLives;
    if (half_lives(rows_.size() / 2, now) < kForgottenHalfLives) last_chosen_ /= 2;
    RowList kept;
    std::vector<std::uint64_t> numbers;
    for (std::size_t i = 0; i < rows_.size(); ++i) {
      if (!is_chosen(numbers_[i]) || half_lives(i, now) >= kForgottenHalfLives) continue;
      kept.add(rows_, i);
      numbers.push_back(numbers_[i]);
    }
    rows_ = std::move(kept);
    numbers_ = std::move(numbers);
  }

  std::optional<double> half_life_;
  RowList rows_;
  std::vector<std::uint64_t> numbers_;
  std::uint64_t last_chosen_ = ~std::uint64_t{0};
};

}  // namespace riskmin::detail
