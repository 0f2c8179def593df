#pragma once

// The filter's weights that are taken to be independent of each other. Each keeps the quadratic
// precision w^2 / 2 - pull w that the rows so far have left in it. The penalty is added only when
// a weight is needed, so a new penalty acts on past rows too.

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "lib/models/row_block.hpp"
#include "lib/solver/filter/zeroed_doubles.hpp"
#include "lib/solver/prior/feature_priors.hpp"

namespace riskmin::detail {

/// The penalties that all weights share, as those of the summed loss.
struct SharedPenalty {
  double l2 = 0;
  double l1 = 0;
};

inline void transfer(Archive& archive, SharedPenalty& p) { archive(p.l2, p.l1); }

/// A row's loss as a quadratic in each of its margins, for one output.
struct MarginQuadratic {
  double variance;  ///< Of the margin, over the dispersion.
  double slope;     ///< At the margin that the weights gave.
  double curvature;
};

/// A weight, and the precision that the rows have given it.
struct WeightEstimate {
  double weight;
  double precision;
};

inline double soft_threshold(double pull, double l1) { return pull - std::clamp(pull, -l1, l1); }

class SparseWeights {
 public:
  /// See `frequency_factor`.
  explicit SparseWeights(bool by_frequency) : by_frequency_(by_frequency) {}

  [[nodiscard]] std::size_t columns() const { return columns_; }
  [[nodiscard]] std::size_t outputs() const { return outputs_; }
  void grow(std::size_t columns, std::size_t outputs);
  void set_field(std::size_t column, Field field);
  /// Forgets all rows, and which columns are dense.
  void clear(const FieldPenalties& penalties);
  /// Entries of this column now go to `place` in the dense values, and have no weight here.
  void make_dense(std::size_t column, std::size_t place);
  /// Begins with what another method has learned of a weight.
  void assume(std::size_t column, std::size_t output, double pull, double precision);

  /// Adds a row's part to each output's margin, and writes the values of its dense columns. Columns
  /// that it has no room for count for nothing.
  void predict(std::span<const std::int32_t> columns, const double* values, double* margins,
               double* dense) const;
  /// The same with the margins' variances, for a row that `update` is about to learn from.
  void meet(const RowList& rows, std::size_t row, double* margins, double* variances,
            double* dense);
  void update(std::span<const MarginQuadratic> loss);

  /// A weight's l2 penalty is the larger of the shared one and its own.
  void share(const SharedPenalty& penalty) { shared_ = penalty; }
  /// Multiplies the weight of all past rows.
  void decay(double factor);
  /// `kurtosis` is the excess kurtosis of the rows' slopes. Returns how many columns have occurred.
  std::size_t add_evidence(double kurtosis, FieldEvidence& evidence) const;
  /// Sets each weight's own penalty.
  void apply(const FieldPenalties& penalties);

  /// Writes `outputs` weights for each column.
  void write(const SharedPenalty& penalty, double* out) const;
  struct Totals {
    double l2_penalty = 0;
    double l1_penalty = 0;
    double decided = 0;  ///< The effective number of weights.
  };
  /// The l2 penalty is each weight's own, or else the shared one.
  [[nodiscard]] Totals totals(const SharedPenalty& penalty, bool with_own) const;
  [[nodiscard]] FeaturePrior prior_of(std::size_t column, double rows) const;
  /// One for each output.
  [[nodiscard]] std::vector<WeightEstimate> estimates(std::size_t column) const;
  [[nodiscard]] bool is_dense(std::size_t column) const { return tag(column).penalty < 0; }
  [[nodiscard]] Field field_of(std::size_t column) const { return fields_[column]; }

  void transfer(Archive& archive);

 private:
  /// It follows a column's pulls and precisions, so that one entry touches one place in memory.
  struct Tag {
    float penalty;  ///< Or, for a dense column, minus 1 minus its place.
    std::uint32_t count;
  };

  /// What one entry of the row that was met adds to one output.
  struct Part {
    double* sums;  ///< The weight's pull and precision.
    double value;  ///< Not written if all are 1.
    double margin;
    double variance;
  };

  /// What the loops over a row may assume. All cases give the same bits.
  struct Case {
    bool one_output = false;
    bool ones = false;
    bool plain = false;  ///< There is no l1 penalty and no decay.
  };

  [[nodiscard]] std::size_t stride() const { return (2 * outputs_) + 1; }
  [[nodiscard]] double* slot(std::size_t column) const {
    return slots_.data() + (column * stride());
  }
  [[nodiscard]] Tag tag(std::size_t column) const;
  void set_tag(std::size_t column, Tag tag);
  [[nodiscard]] double scale_of(std::size_t column, std::uint32_t count) const;
  [[nodiscard]] float own_penalty(std::size_t column, std::uint32_t count) const;
  float take_value(std::size_t column, std::uint32_t count, double value);
  [[nodiscard]] double weight(const double* slot, std::size_t output, double penalty,
                              const SharedPenalty& shared) const;

  template <class Work>
  void by_case(const Work& work) const;
  template <Case kCase>
  void update_as(std::span<const MarginQuadratic> loss);
  template <Case kCase>
  void meet_as(const RowList& rows, std::size_t row, double* margins, double* variances,
               double* dense);

  bool by_frequency_;
  std::size_t columns_ = 0;
  std::size_t outputs_ = 1;
  ZeroedDoubles slots_;
  std::vector<Field> fields_;
  std::vector<float> log_sums_;  ///< See `typical_square`. Empty while all values were 1.
  FieldPenalties penalties_;
  SharedPenalty shared_;
  double decay_ = 1;  ///< Pulls and precisions are stored divided by this.

  // Of the row that was met.
  bool met_ones_ = false;
  std::size_t parts_met_ = 0;
  std::vector<Part> parts_;
};

}  // namespace riskmin::detail
