#pragma once

#include <vector>

#include "lib/samples/archive.hpp"

namespace riskmin::detail {

/// Some rows, with the margins that a model gives them when it has not learned from them.
struct HeldOutRows {
  std::vector<double> margins;  ///< One for each output of each row, without the offsets.
  std::vector<double> labels;
  std::vector<double> weights;
  std::vector<double> offsets;
  // Only where the model did learn from them, and each row's own influence was taken out.
  std::vector<double> fitted_margins;
  /// The share of that influence which the other rows cannot make up for, from 0 to 1.
  std::vector<double> leverages;

  void merge(const HeldOutRows& other) {
    using Self = HeldOutRows;
    for (const auto part : {&Self::margins, &Self::labels, &Self::weights, &Self::offsets,
                            &Self::fitted_margins, &Self::leverages})
      (this->*part).insert((this->*part).end(), (other.*part).begin(), (other.*part).end());
  }
};

inline void transfer(Archive& archive, HeldOutRows& rows) {
  archive(rows.margins, rows.labels, rows.weights, rows.offsets, rows.fitted_margins,
          rows.leverages);
}

}  // namespace riskmin::detail
