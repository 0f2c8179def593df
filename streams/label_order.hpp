#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// Tells whether a stream's labels come in random order.
class LabelOrder {
 public:
  /// How the labels are cut into calls makes no difference.
  void add(std::span<const double> labels);

  /// Whether neighbours are far more alike than others.
  [[nodiscard]] bool sorted() const;
  /// Whether the mean before some row differs from that after it, clearly and by enough to matter.
  [[nodiscard]] bool shifted() const;

  /// `rows` is how many were added, which the caller stores.
  void transfer(Archive& archive, std::uint64_t rows);

 private:
  struct Cut {
    std::uint64_t rows;
    double sum;

    friend void transfer(Archive& archive, Cut& cut) { archive(cut.rows, cut.sum); }
  };

  std::uint64_t rows_ = 0;
  double first_ = 0;
  double last_ = 0;
  // Of the labels' differences from the first, and from their predecessors.
  double sum_ = 0;
  double squares_ = 0;
  double successive_squares_ = 0;
  double least_ = 0;
  double largest_ = 0;
  std::vector<Cut> cuts_;     ///< One after every `stride_` rows.
  std::uint64_t stride_ = 1;  ///< A power of two.
};

}  // namespace riskmin::detail
