#pragma once

// The filter's weights that keep a full covariance: the intercept and a few numbers that most rows
// have. Those vary together, and a diagonal would find their weights only very slowly.

#include <cstdint>
#include <span>
#include <vector>

#include "lib/solver/filter/sparse_weights.hpp"
#include "lib/solver/numerics/algebra.hpp"

namespace riskmin::detail {

/// A column whose weight is kept for (value - centre) / deviation.
struct DenseColumn {
  std::int32_t column;
  double centre;
  double deviation;
};

inline void transfer(Archive& archive, DenseColumn& c) { archive(c.column, c.centre, c.deviation); }

class DenseWeights {
 public:
  DenseWeights() = default;
  /// `penalties` has one for each column and then the intercept's, whose prior mean is `centre`.
  DenseWeights(std::vector<DenseColumn> columns, bool intercept, double centre, Vec penalties);

  [[nodiscard]] const std::vector<DenseColumn>& columns() const { return columns_; }
  [[nodiscard]] std::size_t size() const { return columns_.size() + (intercept_ ? 1 : 0); }
  void grow(std::size_t outputs);
  /// Takes over a column that was sparse. No margin changes.
  void add_column(const DenseColumn& column, double penalty, std::span<const WeightEstimate> known);
  /// Begins with what another method has learned of an intercept.
  void assume(std::size_t output, double intercept, double precision);

  /// `values` has the row's value in each column, and room for one more. It is overwritten.
  void predict(double* values, double* margins) const;
  /// The same with the margins' variances, for a row that `update` is about to learn from.
  void meet(double* values, double* margins, double* variances);
  void update(std::span<const MarginQuadratic> loss);

  /// Multiplies the weight of all past rows by `decay`, and replaces the penalties.
  void refresh(double decay, const Vec& penalties, double l1);
  void add_evidence(const SparseWeights& fields, FieldEvidence& evidence) const;

  /// In the column's own units.
  [[nodiscard]] double weight(std::size_t place, std::size_t output) const {
    return outputs_[output].means[static_cast<Index>(place)] / columns_[place].deviation;
  }
  [[nodiscard]] double intercept(std::size_t output) const;

  void transfer(Archive& archive);

 private:
  struct Output {
    Vec means;
    Mat covariance;
    Vec held{};  ///< The part of the pulls that the l1 penalty has taken off.
    Vec gain{};  ///< The covariance times the row that was met.

    friend void transfer(Archive& archive, Output& o) { archive(o.means, o.covariance, o.held); }
  };

  void solve_lasso(const Mat& precision, const Vec& pull, double l1, Vec& means) const;
  void standardize(double* values) const;

  std::vector<DenseColumn> columns_;
  bool intercept_ = false;
  double centre_ = 0;
  Vec penalties_;
  std::vector<Output> outputs_;
};

}  // namespace riskmin::detail
