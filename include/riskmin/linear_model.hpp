#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "riskmin/options.hpp"
#include "riskmin/rows.hpp"
#include "riskmin/summary.hpp"

namespace riskmin {

namespace detail {
struct Schema;
}

/// The loss of a row with margin m = weights . features + intercept and label y.
enum class Loss {
  automatic,  ///< Chosen from the labels.
  logistic,   ///< log(1 + exp(-y m)); the label that sorts last is +1, the other -1.
  squared,    ///< (m - y)^2 / 2.
  poisson,    ///< exp(m) - y m.
  softmax,    ///< log(sum of exp(m_k)) - m_y, with one margin per class.
  huber,      ///< Squared up to |m - y| = `huber_delta`, linear beyond.
  quantile,   ///< max(q (y - m), (q - 1) (y - m)) for q = `quantile`.
};

std::string_view to_string(Loss loss);

/// The objective: mean loss + l2 / 2 |weights|^2 + l1 |weights|_1, in the data's own units.
struct LinearModel {
  Loss loss = Loss::automatic;
  std::optional<double> l2{};  ///< Defaults to 1 / rows seen (their total weight, if weighted).
  /// Learns an l2 penalty for each field from the data, whatever the units of features and labels.
  /// The paper's methods choose one for all, by how well it predicts held-out rows.
  bool choose_l2 = false;
  double l1 = 0;
  bool fit_intercept = true;
  double huber_delta = 1;
  double quantile = 0.5;
  std::vector<double> start{};  ///< Weights to start from, laid out as in `Fit`. Default: zeros.

  /// Throws `std::invalid_argument`, naming the first field that is out of range.
  void validate() const;
};

/// What `LinearModel::choose_l2` has learned of a table's column, a namespace or an interaction.
/// Rows that have none of those have one field, named "features".
struct FieldPenalty {
  std::string name{};
  std::uint64_t size = 0;  ///< How many of its features occurred.
  double l2 = 0;           ///< The geometric mean of their penalties, in the data's own units.
  double explained = 0;    ///< The variance of its part of the margins, as a share of all fields'.
};

/// What stands behind a hashed weight.
struct HashedName {
  std::size_t feature = 0;  ///< Its place among the model's features.
  std::string name{};  ///< Of the feature that used the bucket first. Empty if it was not kept.
};

/// A fitted linear model and how it came about.
struct Fit : Summary {
  LinearModel model{};                  ///< With the loss and l2 that were used.
  std::vector<std::string> features{};  ///< Their names.
  std::vector<std::string> labels{};    ///< The classes, sorted; empty for regression.
  std::vector<double> weights{};        ///< One per feature; for softmax, class after class.
  std::vector<double> intercept{};      ///< One; for softmax, one per class.
  std::uint64_t missing_cells = 0;
  std::uint64_t skipped_rows = 0;                  ///< Bad rows, and rows without a label.
  std::shared_ptr<const detail::Schema> schema{};  ///< How the input was read, for `predict`.
  /// Of the largest hashed weights, the largest first. See `ReadOptions::hash_names`.
  std::vector<HashedName> hashed_names{};
  /// If the penalty was learned. `model.l2` is then the geometric mean over all features.
  std::vector<FieldPenalty> fields{};

  /// As `features`, and also right without `Options::names_all_features`.
  [[nodiscard]] std::size_t feature_count() const;
  [[nodiscard]] std::string feature_name(std::size_t feature) const;

  /// The summary's report, and the model.
  [[nodiscard]] std::string report() const;
  /// One JSON object, which is also the model file.
  [[nodiscard]] std::string json() const;
};

/// Replaces the file atomically where its folder allows, and keeps links and rights. A pipe or a
/// device is written to. Throws `std::system_error`.
void save(const Fit& fit, const std::filesystem::path& path);
/// Throws `InputError` for a file that is not a whole model, or is from a newer release.
Fit load(const std::filesystem::path& path);

/// Minimizes the model's risk over the rows. Unreadable data ends in `Status::bad_input`.
Fit fit(const LinearModel& model, const Rows& rows, const Options& options = {});

}  // namespace riskmin
