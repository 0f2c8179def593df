// The rows of a table that another program holds: through its text, or where its numbers lie.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <deque>
#include <utility>

#include "lib/samples/forwarded_rows.hpp"
#include "riskmin/detail/tables.hpp"
#include "streams/input.hpp"
#include "streams/input_rows.hpp"

namespace riskmin::detail {
namespace {

ReadOptions for_table_text(ReadOptions options) {
  options.format = Format::csv;
  options.header = true;
  options.delimiter = ',';
  options.decimal = '.';
  options.encoding.clear();
  options.validate();
  return options;
}

/// What a matrix's rows point to.
struct TableNumbers {
  std::vector<ColumnView> features;
  std::span<const double> labels;
  RowColumns others;
  std::vector<double> offsets;
  std::deque<std::vector<double>> copies;

  void add(Role role, const ColumnView& view, std::size_t rows) {
    if (role == Role::number) return features.push_back(view);
    std::span<const double> values(view.values, view.stride == 1 ? rows : 0);
    if (view.stride != 1) {
      std::vector<double>& copy = copies.emplace_back(rows);
      for (std::size_t i = 0; i < rows; ++i)
        copy[i] = view.values[static_cast<std::ptrdiff_t>(i) * view.stride];
      values = copy;
    }
    if (role == Role::label) labels = values;
    if (role == Role::weight) others.weights = values;
    if (role == Role::frequency) others.frequencies = values;
    if (role != Role::offset && role != Role::exposure) return;
    offsets.resize(rows);
    for (std::size_t i = 0; i < rows; ++i)
      offsets[i] += role == Role::offset ? values[i] : std::log(values[i]);
    others.offsets = offsets;
  }
};

/// A matrix's rows, with the names and warnings that a table's first lines gave.
class NumericTable final : public ForwardedRows {
 public:
  NumericTable(Rows matrix, std::unique_ptr<TableNumbers> numbers, Survey survey)
      : ForwardedRows(matrix.source()),
        numbers_(std::move(numbers)),
        matrix_(std::move(matrix)),
        survey_(std::move(survey)) {}

  Targets open(const RowRequest& given) override {
    RowRequest request = given;
    request.targets = targets_for(given.targets, survey_.schema.has(Role::exposure));
    return source_.open(request);
  }
  [[nodiscard]] std::vector<std::string> warnings() const override { return survey_.warnings; }
  [[nodiscard]] RowDescription describe() const override {
    RowDescription description = source_.describe();
    description.schema = survey_.schema;
    return description;
  }

 private:
  std::unique_ptr<TableNumbers> numbers_;
  Rows matrix_;
  Survey survey_;
};

}  // namespace

Rows read_table(Table table, ReadOptions options) {
  // Data frames count their rows from 0, and have no line for the header.
  const Locate locate = [name = table.name](std::uint64_t line) {
    return fmt::format("{}, row {}", name, std::max<std::uint64_t>(line, 1) - 1);
  };
  return Rows(input_rows({table.name, for_table_text(std::move(options)), table.finite,
                          [open = std::move(table.open)] { return piecewise_bytes(open()); },
                          locate, table.classes, table.may_end_in_totals}));
}

std::optional<Rows> read_numeric_table(
    const Table& head, ReadOptions options, std::size_t rows,
    const std::function<std::optional<ColumnView>(std::size_t)>& column) {
  if (!options.interactions.empty() || options.hash_bits > 0 || rows == 0) return std::nullopt;
  const KeepReading always = [] { return true; };
  Survey survey;
  try {
    survey = Input(piecewise_bytes(head.open()), for_table_text(std::move(options)), always)
                 .survey(kHeadLines, always);
  } catch (const InputError&) {
    return std::nullopt;  // The reader of the text will say so, and where.
  }
  const Schema& schema = survey.schema;
  if (schema.has(Role::text) || schema.has(Role::either) || !survey.identifiers.empty() ||
      schema.keys.empty())
    return std::nullopt;
  auto numbers = std::make_unique<TableNumbers>();
  for (std::size_t j = 0; j < schema.columns.size(); ++j) {
    if (schema.columns[j].role == Role::ignored) continue;
    const std::optional<ColumnView> view = column(j);
    if (!view) return std::nullopt;
    numbers->add(schema.columns[j].role, *view, rows);
  }
  Rows matrix = matrix_rows({.rows = rows,
                             .columns = numbers->features.size(),
                             .separate_columns = numbers->features.data()},
                            numbers->labels, numbers->others);
  return Rows(
      std::make_shared<NumericTable>(std::move(matrix), std::move(numbers), std::move(survey)));
}

}  // namespace riskmin::detail
