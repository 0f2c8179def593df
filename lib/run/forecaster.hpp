#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "lib/solver/controller.hpp"
#include "lib/solver/filter/field_finder.hpp"
#include "lib/solver/filter/row_filter.hpp"

namespace riskmin::detail {

/// Predicts each row as it arrives, and then learns it. It has a filter of its own, so that asking
/// for `Options::predictions` changes nothing in the fit, whichever loop that runs.
class Forecaster {
 public:
  /// The problem's estimator only reads, and must outlive this.
  explicit Forecaster(const Problem& problem);

  /// Does so for the rows below `end` that it has not seen.
  void catch_up(std::uint64_t end);

  /// It has seen more rows than a checkpoint's boundary, and none of them is predicted twice.
  /// Its section takes the place of an earlier one.
  void save(std::vector<Section>& sections);
  /// `begin` is the first row that the resumed run has. The checkpoint may have no forecasts.
  void restore(Sections& sections, std::uint64_t begin);
  /// For a resumed run that makes none.
  static void skip(Sections& sections);

 private:
  void forecast(const RowList& rows, std::size_t row);
  [[nodiscard]] std::size_t positive_class() const;
  void transfer(Sections& sections);

  Estimator& estimator_;
  const ConvexModel& model_;
  const Options& options_;
  RowFilter filter_;
  FieldFinder finder_;
  std::uint64_t seen_ = 0;
  double loss_sum_ = 0;
  double weight_ = 0;
  std::uint64_t classes_met_ = 0;  ///< Those known at the start, and those of the rows so far.

  std::vector<std::string> classes_;
  bool first_class_is_positive_ = false;
  RowBlock block_;
  std::vector<Forecast> forecasts_;
  std::vector<double> probabilities_, scratch_;
};

}  // namespace riskmin::detail
