#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "lib/ranks/shard_fields.hpp"
#include "lib/run/settings.hpp"
#include "lib/samples/column_numbers.hpp"
#include "lib/samples/column_set.hpp"
#include "lib/samples/forwarded_rows.hpp"

namespace riskmin::detail {

/// A source's rows with the columns that never occur squeezed out, so that the solver's memory and
/// time follow those that do. Columns below some bound keep their numbers, and the others follow
/// them. `describe` still speaks of the source's own columns.
class UsedColumns final : public ForwardedRows {
 public:
  /// The settings must outlive it.
  UsedColumns(RowSource& source, const RunSettings& settings)
      : ForwardedRows(source), settings_(settings) {}

  [[nodiscard]] const RowSource& original() const { return source_; }
  /// The solver's number for one of the source's columns, if it has one.
  [[nodiscard]] std::optional<std::size_t> place_of(std::size_t column) const;
  /// The source's columns that the solver has, in ascending order.
  [[nodiscard]] std::vector<std::int32_t> placed_columns() const;
  /// Whether some row has had an entry in a column that has a place. Without `Options::compact` it
  /// may not have looked, and then says yes.
  [[nodiscard]] bool occurred(std::size_t column) const {
    return column >= seen_.size() || seen_[column] != 0;
  }

  /// The end of the rows that this rank has been given.
  [[nodiscard]] std::uint64_t arrived() const { return population().value_or(arrived_); }

  Targets open(const RowRequest& request) override;
  Filled fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) override;
  void agree() override;
  [[nodiscard]] RowShape shape() const override;
  /// The same on all ranks. Dense rows have one for each column, if a `Field` can count them.
  [[nodiscard]] std::vector<std::string> field_names() const override;
  [[nodiscard]] bool has_fields() const override;
  [[nodiscard]] Field field_of(std::size_t place) const override;
  [[nodiscard]] std::size_t first_of_occurring_columns() const override {
    return renumbers() ? now_.kept : shape().columns;
  }
  void load(SampleIds ids, std::uint64_t seed, Tile& tile) const override;
  void mark() override;
  std::uint64_t save(Archive& archive, std::uint64_t begin, bool with_queued) override;

 private:
  /// How far a stream's columns have been looked at.
  struct Progress {
    std::uint64_t rows = 0;
    std::size_t kept = 0;   ///< Columns below this keep their numbers.
    std::size_t limit = 0;  ///< `kept` grows until a row has a column from here on.
    std::size_t numbered = 0;

    friend void transfer(Archive& archive, Progress& p) {
      archive(p.rows, p.kept, p.limit, p.numbered);
    }
  };
  struct News;

  [[nodiscard]] bool renumbers() const { return !numbers_.columns().empty(); }
  void survey_finite_sum();
  void restore(Archive& archive);
  [[nodiscard]] std::size_t width_before_limit() const;
  News scan_new_rows();
  void take_fields(const News& news);
  void take_new_rows();

  const RunSettings& settings_;
  bool follows_rows_ = false;  ///< Whether a stream's rows are looked at as they arrive.
  bool field_per_column_ = false;
  Progress now_;
  Progress marked_;
  std::uint64_t arrived_ = 0;
  ColumnNumbers numbers_;           ///< Of the columns from `now_.kept` on.
  std::vector<std::uint8_t> seen_;  ///< For those below it.
  /// Columns that this rank's scan has reported. It only saves work, and so is not stored.
  ColumnSet reported_;
  ShardFields shard_fields_;
};

}  // namespace riskmin::detail
