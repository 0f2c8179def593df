#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

#include "riskmin/linear_model.hpp"

namespace riskmin {

struct Prediction {
  /// The expected label or its quantile; for a classifier, the likeliest class's place in
  /// `Fit::labels`. NaN for a bad row that was skipped.
  double value = kUnknown;
  std::vector<double> probabilities{};  ///< Of a classifier, in the order of `Fit::labels`.
  std::string id{};                     ///< The cell that `ReadOptions::id` asks for.
};

struct Score {
  std::uint64_t rows = 0;
  std::uint64_t labelled_rows = 0;    ///< With a label that the model knows.
  std::uint64_t unknown_labels = 0;   ///< If there are any, there is no loss and no accuracy.
  std::uint64_t unseen_features = 0;  ///< Entries that the model has no weight for.
  std::uint64_t missing_cells = 0;
  std::uint64_t skipped_rows = 0;
  double loss = kUnknown;  ///< The mean, without penalties.
  double accuracy = kUnknown;
  std::vector<std::string> warnings{};
  Quality quality{};  ///< Of the rows that have a label, if `loss` is known.
};

/// For one row, whose column j is `fit.features[j]`, or would be if the fit were not compact.
Prediction predict(const Fit& fit, const Row& row);

/// Passes predictions to `take` in order, as soon as their rows have arrived. Tables are matched
/// to the model by column name. A bad row throws `InputError`, after the rows before it.
Score predict(const Fit& fit, const Rows& rows,
              const std::function<void(std::span<const Prediction>)>& take);

}  // namespace riskmin
