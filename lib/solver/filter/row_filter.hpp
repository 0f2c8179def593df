#pragma once

// Learns a linear model one row at a time, by a Kalman filter whose covariance is diagonal but for
// a few dense columns. The result depends on the rows and their order alone, not on how they are
// grouped. It is the box "The filter" in docs/methods.md.

#include <array>
#include <cmath>
#include <optional>
#include <span>
#include <vector>

#include "lib/models/layout.hpp"
#include "lib/solver/filter/dense_weights.hpp"
#include "lib/solver/filter/predictions.hpp"
#include "lib/solver/filter/row_sample.hpp"
#include "lib/solver/filter/sparse_weights.hpp"
#include "lib/solver/filter/survey.hpp"
#include "lib/solver/handover.hpp"
#include "lib/solver/penalty.hpp"
#include "lib/solver/prior/scales.hpp"

namespace riskmin::detail {

class RowFilter {
 public:
  struct Settings {
    bool classifies = false;
    bool counts = false;
    bool log_link = false;
    bool intercept = true;
    std::size_t outputs = 1;  ///< If more than 1, a label beyond them adds some.
    bool has_fields = false;
    Penalty penalty{};
    std::optional<double> half_life{};
    bool reports_shifts = false;
  };

  /// The loss must outlive it.
  RowFilter(const MarginLoss& loss, const Settings& settings, EarlierRows earlier = {});

  /// Makes room for the columns below this.
  void grow(std::size_t columns);
  /// Before the column's first row is learned. Its field is 0 until then.
  void set_field(std::size_t column, Field field) { sparse_.set_field(column, field); }
  /// Both of those, for a block's columns.
  void make_room(const RowBlock& block);

  /// Its columns have room. Throws `Halt` if a value is not finite, and learns nothing then.
  void learn(const RowList& rows, std::size_t row);
  void learn(const RowBlock& block);
  /// The margins that the last row had before it was learned, with its offset.
  [[nodiscard]] std::span<const double> last_prediction() const { return prediction_; }
  /// Writes a margin for each output. Columns may repeat, and `values` is null for ones.
  void predict(std::span<const std::int32_t> columns, const double* values, double* margins) const;

  [[nodiscard]] std::size_t outputs() const { return sparse_.outputs(); }
  [[nodiscard]] Layout layout() const;
  [[nodiscard]] std::vector<double> x() const;
  /// Unless the penalty is learned.
  [[nodiscard]] double given_l2() const;
  /// Those with a positive weight.
  [[nodiscard]] std::uint64_t rows() const { return rows_; }
  [[nodiscard]] const Predictions& predictions() const { return predictions_; }
  /// Writes the objective, the risks and a warning of a shift.
  void report(Summary& summary) const;
  /// Empty unless the penalty is learned.
  [[nodiscard]] std::vector<FieldReport> fields(std::span<const double> x) const;
  [[nodiscard]] FeaturePriors priors() const;

  void transfer(Sections& sections);

 private:
  /// Sums over the rows, of which later ones count for more.
  struct Innovations {
    double slope_squares = 0;
    double slope_fourths = 0;
    double slopes = 0;  ///< How many there are.
    double curvatures = 0;
    double weight = 0;
    double weight_squares = 0;

    [[nodiscard]] auto all() {
      return std::array{&slope_squares, &slope_fourths, &slopes,
                        &curvatures,    &weight,        &weight_squares};
    }
    [[nodiscard]] double excess_kurtosis() const {
      const double excess = (slopes * (slope_fourths / slope_squares) / slope_squares) - 3;
      return excess > 0 && std::isfinite(excess) ? excess : 0;
    }
  };

  void step(const RowList& rows, std::size_t row);
  void add_outputs(std::size_t outputs);
  void survey();
  [[nodiscard]] SurveyRequest survey_request() const;
  void add_dense_columns();
  void assume_earlier_rows();
  void refresh();
  void learn_penalties();
  [[nodiscard]] LabelNoise measured_noise() const;
  [[nodiscard]] SharedPenalty shared_penalty() const;
  /// A dense column's penalty over its field's.
  [[nodiscard]] double dense_scale() const;
  [[nodiscard]] Vec dense_penalties(const std::vector<DenseColumn>& columns) const;
  [[nodiscard]] DenseWeights current_dense() const;
  [[nodiscard]] FeaturePrior prior_of(std::size_t column) const;
  [[nodiscard]] double training_loss() const;
  void size_scratch();

  const MarginLoss& loss_;
  Settings settings_;
  SparseWeights sparse_;
  DenseWeights dense_;
  /// Unless they are learned, these are the weakest that a weight may have.
  FieldPenalties penalties_;
  Predictions predictions_;
  EarlierRows earlier_;
  RowList surveyed_;  ///< The first rows, and then those before the penalties are learned again.
  RowSample sample_;
  LabelSpread labels_;
  Innovations innovations_;
  std::uint64_t rows_ = 0;
  double weight_ = 0;       ///< As far as a half-life has left it.
  double weight_seen_ = 0;  ///< Of all rows, however long ago.
  std::uint64_t refreshed_at_ = 0;
  std::uint64_t next_refresh_ = 0;
  std::uint64_t next_learning_ = 0;

  // Of the last row.
  std::vector<double> margins_, prediction_, variances_, weighted_variances_, slopes_, curvatures_;
  std::vector<MarginQuadratic> quadratics_;
};

}  // namespace riskmin::detail
