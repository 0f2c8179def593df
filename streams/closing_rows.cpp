#include "streams/closing_rows.hpp"

#include <algorithm>
#include <utility>

namespace riskmin::detail {
namespace {

/// Keeps a page small, however many empty rows have waited.
constexpr std::uint64_t kEmptyRowsAtOnce = 4096;

}  // namespace

ClosingRows::ClosingRows(const Parser& parser, const Schema& schema, Totals sought)
    : parser_(parser),
      seeks_totals_(sought != Totals::none && !schema.arff &&
                    (schema.format == Format::csv || schema.format == Format::jsonl)),
      needs_name_(sought == Totals::named),
      totals_(schema) {}

bool ClosingRows::pass(Parsed& parsed, const Take& take) {
  bool wanted = true;
  if (parsed.records() > 0) {
    wanted = release(take);
    if (seeks_totals_) hold_if_totals(parsed);
  } else if (held_) {
    held_lines_ += std::exchange(parsed.line_count, 0);
  }
  empty_rows_ += parsed.closing_empty_rows;
  return take(parsed) && wanted;
}

void ClosingRows::hold_if_totals(Parsed& parsed) {
  const bool usable = parsed.ends_with_row();
  const std::size_t before = parsed.page.rows() - (usable ? 1 : 0);
  totals_.add(parsed, 0, before);
  const bool weightless = !usable && parsed.gaps.back().kind == Parsed::Gap::Kind::weightless;
  if (weightless || !totals_.are_in(parser_.cells_of(parsed.last.text), usable, needs_name_)) {
    totals_.add(parsed, before, parsed.page.rows());
    return;
  }
  held_ = parsed.last.text;
  held_lines_ = parsed.line_count - parsed.last.line;
  parsed.drop_last_record();
}

bool ClosingRows::release(const Take& take) {
  bool wanted = true;
  if (held_) {
    Parsed parsed;
    parser_.parse(*std::exchange(held_, std::nullopt), parsed);
    parsed.line_count = held_lines_;
    totals_.add(parsed, 0, parsed.page.rows());
    wanted = take(parsed);
  }
  while (empty_rows_ > 0) {
    const std::uint64_t count = std::min(empty_rows_, kEmptyRowsAtOnce);
    Parsed parsed;
    parser_.add_empty_rows(count, parsed);
    if (seeks_totals_) totals_.add(parsed, 0, parsed.page.rows());
    empty_rows_ -= count;
    wanted = take(parsed) && wanted;
  }
  return wanted;
}

void ClosingRows::finish(const Take& take) {
  if (!std::exchange(held_, std::nullopt)) return;
  Parsed parsed;
  parsed.leave_out_row(0, Parsed::Gap::Kind::totals);
  parsed.line_count = held_lines_;
  take(parsed);
}

}  // namespace riskmin::detail
