#include "streams/formats/roles.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <unordered_set>

#include "lib/samples/labels.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {
namespace {

/// In fewer cells, any column may be all different by chance.
constexpr std::size_t kEnoughCells = 20;

struct Profile {
  std::vector<double> numbers;
  std::vector<std::string_view> words;

  Profile(const ColumnSample& sample, char decimal) {
    for (const std::string& cell : sample.cells) {
      if (const auto number = number_in(cell, decimal)) {
        numbers.push_back(*number);
      } else if (!is_missing(cell)) {
        words.emplace_back(cell);
      }
    }
  }

  [[nodiscard]] bool mostly(bool (*kind)(std::string_view)) const {
    return 2 * static_cast<std::size_t>(std::ranges::count_if(words, kind)) >
           words.size() + numbers.size();
  }

  [[nodiscard]] bool identifiers() const {
    return words.size() >= kEnoughCells &&
           10 * std::unordered_set(words.begin(), words.end()).size() > 8 * words.size();
  }

  [[nodiscard]] bool row_numbers() const {
    const auto breaks = [](double a, double b) { return b != a + 1; };
    return numbers.size() > 1 && std::ranges::adjacent_find(numbers, breaks) == numbers.end();
  }

  [[nodiscard]] bool numeric_identifiers(std::string_view name) const {
    const bool called_so =
        name == "id" || name.ends_with("_id") || name.ends_with("Id") || name.ends_with("ID");
    return numbers.size() >= kEnoughCells &&
           (row_numbers() ||
            (called_so &&
             std::unordered_set(numbers.begin(), numbers.end()).size() == numbers.size()));
  }
};

void decide(const ColumnSample& sample, Column& column, Survey& survey) {
  Profile profile(sample, survey.schema.decimal);
  const auto warn = [&](std::string_view text) {
    survey.warnings.push_back(fmt::format("column '{}' {}", excerpt(column.name), text));
  };
  if (profile.numbers.empty() && profile.words.empty()) {
    column.role = sample.unnamed ? Role::ignored : Role::either;
  } else if (profile.mostly(is_amount)) {
    throw InputError(
        fmt::format("column '{}' has numbers with signs, such as '{}': remove the signs, ignore "
                    "the column, or name it as categorical",
                    excerpt(column.name), excerpt(profile.words.front())));
  } else if (profile.mostly(is_date_or_time)) {
    column.role = Role::ignored;
    warn("holds dates or times and is left out; to use it, name it as categorical");
  } else if (profile.words.size() > profile.numbers.size()) {
    const bool dropped = profile.identifiers() && survey.schema.hash_bits == 0;
    column.role = dropped ? Role::ignored : Role::text;
    if (!dropped && 10 * profile.numbers.size() > profile.words.size())
      warn("has both words and numbers, and all are read as categories");
    if (dropped) warn("looks like identifiers and is left out; to use it, name it as categorical");
  } else if (sample.unnamed && profile.row_numbers()) {
    column.role = Role::ignored;
    warn("has no name, numbers the rows and is left out");
  } else {
    if (profile.numeric_identifiers(column.name))
      warn("looks like identifiers; it is used as a number unless you ignore it");
    const auto middle = profile.numbers.begin() + (std::ssize(profile.numbers) / 2);
    std::ranges::nth_element(profile.numbers, middle);
    column.fill = *middle;
  }
}

/// Numbers come first. Values that the first lines show are numbered now, so that threads can
/// look them up.
std::vector<std::string> first_keys(const std::vector<ColumnSample>& samples,
                                    const Schema& schema) {
  Vocabulary features;
  for (const Column& column : schema.columns) {
    if (column.role == Role::number) features.add(column.name);
  }
  std::string key;
  for (std::size_t j = 0; j < samples.size() && schema.hash_bits == 0; ++j) {
    if (schema.columns[j].role != Role::text) continue;
    for (const std::string& cell : samples[j].cells) {
      level_key(schema.columns[j].name, is_missing(cell) ? "" : name_in(cell), key);
      features.add(key);
    }
  }
  return features.keys();
}

}  // namespace

std::size_t find_column(const std::vector<Column>& columns, const std::string& wanted) {
  const std::string name = name_in(trimmed(wanted));
  auto found = std::ranges::find(columns, name, &Column::name);
  const auto alike = [&](const Column& column) { return folded(column.name) == folded(name); };
  if (found == columns.end() && std::ranges::count_if(columns, alike) == 1)
    found = std::ranges::find_if(columns, alike);
  if (found != columns.end()) return static_cast<std::size_t>(found - columns.begin());
  const double position = parse_number(name).value_or(0);
  if (position >= 1 && position <= static_cast<double>(columns.size()) &&
      position == std::floor(position)) {
    return static_cast<std::size_t>(position) - 1;
  }
  constexpr std::size_t kListed = 30;
  std::string names;
  for (std::size_t j = 0; j < std::min(columns.size(), kListed); ++j)
    names += (j > 0 ? ", " : "") + excerpt(columns[j].name);
  throw std::invalid_argument(fmt::format("there is no column '{}'; the columns are {}{}", wanted,
                                          names, columns.size() > kListed ? ", ..." : ""));
}

void assign_roles(const std::vector<ColumnSample>& samples, const ReadOptions& options,
                  Survey& survey) {
  std::vector<Column>& columns = survey.schema.columns;
  Vocabulary names;
  for (const ColumnSample& sample : samples) {
    std::string name = sample.name;
    for (int copy = 2; names.find(name) >= 0; ++copy)
      name = fmt::format("{} ({})", sample.name, copy);
    names.add(name);
    columns.push_back({name});
  }
  if (columns.empty()) return;
  for (const std::string& name : options.categorical)
    columns[find_column(columns, name)].role = Role::text;
  for (const std::string& name : options.ignore)
    columns[find_column(columns, name)].role = Role::ignored;
  if (!options.weight.empty()) columns[find_column(columns, options.weight)].role = Role::weight;
  std::size_t label = columns.size() - 1;
  if (options.label.empty()) {
    while (label > 0 &&
           (columns[label].role == Role::ignored || columns[label].role == Role::weight))
      --label;
  } else {
    label = find_column(columns, options.label);
  }
  if (columns[label].role == Role::ignored || columns[label].role == Role::weight) {
    throw std::invalid_argument(fmt::format(
        "column '{}' cannot be the label and also ignored or the weight", columns[label].name));
  }
  columns[label].role = Role::label;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    if (columns[j].role == Role::number) decide(samples[j], columns[j], survey);
  }
  survey.schema.keys = first_keys(samples, survey.schema);
}

}  // namespace riskmin::detail
