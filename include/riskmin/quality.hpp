#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "riskmin/summary.hpp"

namespace riskmin {

/// A tenth of the rows, when they are ordered by their predictions.
struct CalibrationBin {
  double predicted = 0;  ///< The mean prediction; for softmax, of the likeliest class's chance.
  double observed = 0;   ///< The mean label; for softmax, how often that class was right.
};

/// How well a model predicts some rows, beside the best model that has only an intercept and the
/// rows' offsets. Rows count by their weights. What does not apply to the loss is `kUnknown`.
struct Quality {
  std::uint64_t rows = 0;
  double loss = kUnknown;  ///< The mean, without penalties.
  double constant_loss = kUnknown;
  double deviance_explained = kUnknown;  ///< 0 for the constant model, and 1 for a perfect one.
  double accuracy = kUnknown;
  double constant_accuracy = kUnknown;  ///< The share of the commonest class.
  double auc = kUnknown;                ///< For two classes.
  double rmse = kUnknown;
  double constant_rmse = kUnknown;  ///< The labels' standard deviation.
  double r2 = kUnknown;
  std::vector<CalibrationBin> calibration{};

  /// A small table for a person to read.
  [[nodiscard]] std::string report() const;
};

}  // namespace riskmin
