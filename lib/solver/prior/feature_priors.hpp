#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "lib/models/layout.hpp"
#include "lib/solver/prior/field_penalties.hpp"

namespace riskmin::detail {

/// What a learned penalty knows of one column.
struct FeaturePrior {
  double scale = 1;  ///< Its penalty over its field's.
  /// An indicator's share of the rows, another feature's mean square, or 0 if it has not occurred.
  double mean_square = 0;
  Field field = 0;
  bool indicator = true;
};

inline void transfer(Archive& archive, FeaturePrior& f) {
  archive(f.scale, f.mean_square, f.field, f.indicator);
}

/// The learned penalty of every column.
struct FeaturePriors {
  FieldPenalties fields{};
  std::vector<FeaturePrior> columns{};

  [[nodiscard]] double of(std::size_t column) const {
    return fields.of(columns[column].field) * columns[column].scale;
  }
};

inline void transfer(Archive& archive, FeaturePriors& p) { archive(p.fields, p.columns); }

/// A field in the summary. The solver knows no names.
struct FieldReport {
  Field field = 0;
  std::uint64_t features = 0;
  double l2 = 0;         ///< Of the mean loss: the geometric mean of its features' penalties.
  double explained = 0;  ///< The variance of its part of the margins, as a share of all fields'.
};

/// The fields that have occurred. `weight` is that of all rows.
std::vector<FieldReport> report_fields(const FieldPenalties& penalties,
                                       const std::function<FeaturePrior(std::size_t)>& column_at,
                                       std::span<const double> x, const Layout& layout,
                                       double weight);
/// The geometric mean over all their features.
double typical_l2(std::span<const FieldReport> fields);

}  // namespace riskmin::detail
