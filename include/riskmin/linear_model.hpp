#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "riskmin/options.hpp"
#include "riskmin/quality.hpp"
#include "riskmin/rows.hpp"
#include "riskmin/summary.hpp"

namespace riskmin {

namespace detail {
struct Schema;
}

/// The loss of a row with margin m = weights . features + intercept and label y.
enum class Loss {
  automatic,  ///< Chosen from the labels.
  /// log(1 + exp(-y m)); the label that sorts last is +1, the other -1. If this loss is named, a
  /// label between 0 and 1 is the share of its row that is positive.
  logistic,
  squared,   ///< (m - y)^2 / 2.
  poisson,   ///< exp(m) - y m.
  softmax,   ///< log(sum of exp(m_k)) - m_y, with one margin per class.
  huber,     ///< Squared up to |m - y| = `huber_delta`, linear beyond.
  quantile,  ///< max(q (y - m), (q - 1) (y - m)) for q = `quantile`.
  gamma,     ///< y exp(-m) + m, for y > 0.
  tweedie,   ///< y exp((1 - p) m) / (p - 1) + exp((2 - p) m) / (2 - p) for p = `tweedie_power`.
};

std::string_view to_string(Loss loss);

struct Fit;

/// A factor on the weights of a class's rows.
struct ClassWeight {
  std::string label{};
  double weight = 1;

  bool operator==(const ClassWeight&) const = default;
};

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
  double tweedie_power = 1.5;   ///< From 1, which is Poisson's loss, to 2, which is Gamma's.
  bool nonnegative = false;     ///< Keeps the weights at or above 0. The intercept is free.
  bool choose_l1 = false;       ///< Chooses `l1` by cross-validation.
  std::vector<ClassWeight> class_weights{};  ///< A class that is not listed has 1.
  /// Chooses the class weights that give all classes the same total weight and keep the sum.
  bool balance_classes = false;
  /// Begins at this model's weights and intercept. Features and classes are matched by name.
  std::shared_ptr<const Fit> warm_start{};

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

/// One weight's part of the margins.
struct Effect {
  std::size_t weight = 0;  ///< Its place in `Fit::weights`.
  double size = 0;         ///< Its absolute value times its feature's standard deviation.
};

/// The part of the margins that is due to a table's column, a namespace or an interaction.
struct FieldEffect {
  std::string name{};
  double size = 0;  ///< The standard deviation of that part.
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
  std::vector<double> intercept_errors{};  ///< With `standard_errors`.
  /// On rows that it was fitted to: up to 100,000 of a finite sum, or of a stream's last ones. This
  /// and the next two are empty for a generator and in a snapshot.
  Quality quality{};
  std::vector<Effect> effects{};             ///< The largest, in descending order.
  std::vector<FieldEffect> field_effects{};  ///< Likewise.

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
