#pragma once

#include <cstdint>
#include <functional>
#include <optional>

#include "streams/formats/parser.hpp"
#include "streams/formats/totals.hpp"

namespace riskmin::detail {

/// Holds back the records that mean something else at the end of a table than within it: a row
/// that looks like totals, and empty rows that await a prediction. All others pass at once.
class ClosingRows {
 public:
  using Take = std::function<bool(Parsed&)>;

  /// Which rows of totals are left out. A client of `predict` may be waiting for any row's answer.
  enum class Totals { all, named, none };

  /// The parser must outlive this.
  ClosingRows(const Parser& parser, const Schema& schema, Totals sought = Totals::all);

  /// Hands on what was held and then the stretch. False if `take` ever said so.
  bool pass(Parsed& parsed, const Take& take);
  /// At the end of the input: hands on a row of totals as a gap.
  void finish(const Take& take);

  /// Whether the last record so far looks like totals.
  [[nodiscard]] bool holds_totals() const { return held_.has_value(); }
  /// For checkpoints.
  ColumnTotals& totals() { return totals_; }

 private:
  bool release(const Take& take);
  void hold_if_totals(Parsed& parsed);

  const Parser& parser_;
  bool seeks_totals_;
  bool needs_name_;
  ColumnTotals totals_;
  std::optional<std::string> held_;
  std::uint32_t held_lines_ = 0;  ///< From the held record on.
  std::uint64_t empty_rows_ = 0;
};

}  // namespace riskmin::detail
