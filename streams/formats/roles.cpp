#include "streams/formats/roles.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <unordered_set>

#include "lib/samples/labels.hpp"
#include "lib/samples/spelling.hpp"
#include "lib/samples/twins.hpp"
#include "streams/bytes/decode.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/column_evidence.hpp"
#include "streams/formats/vocabulary.hpp"

namespace riskmin::detail {
namespace {

/// In fewer cells, any column may be all different by chance.
constexpr std::size_t kEnoughCells = 20;

struct Profile {
  std::vector<double> numbers;
  std::vector<std::string_view> words;
  std::size_t marks = 0;  ///< Such as None, which is missing among numbers and a word among words.

  Profile(const ColumnSample& sample, char decimal) {
    for (const std::string& cell : sample.cells) {
      if (const auto number = number_in(cell, decimal)) {
        numbers.push_back(*number);
      } else if (marks_missing_number(cell)) {
        ++marks;
      } else if (!is_missing(cell)) {
        words.emplace_back(cell);
      }
    }
  }

  [[nodiscard]] bool mostly(bool (*kind)(std::string_view)) const {
    return 2 * static_cast<std::size_t>(std::ranges::count_if(words, kind)) >
           words.size() + numbers.size();
  }

  /// One word beside enough numbers is a typing error.
  [[nodiscard]] bool mostly_words() const {
    const bool stray =
        words.empty() || (words.size() == 1 && numbers.size() >= std::max(kEnoughCells, marks));
    return !stray && words.size() + marks > numbers.size();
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

std::string about_column(const std::string& column, std::string_view text) {
  return fmt::format("column '{}' {}", excerpt(column), text);
}

template <class Evidence>
Evidence evidence_of(const ColumnSample& sample, Evidence evidence) {
  for (const std::string& cell : sample.cells) evidence.add(cell);
  return evidence;
}

void decide_on_text(const ColumnSample& sample, const Profile& profile, Column& column,
                    Survey& survey) {
  if (survey.schema.hash_bits == 0 && evidence_of(sample, RepeatEvidence()).identifiers()) {
    column.role = Role::ignored;
    survey.identifiers.push_back(column.name);
    survey.warnings.push_back(identifiers_warning(column.name, !profile.mostly_words()));
    return;
  }
  column.role = Role::text;
  const bool mixed = 10 * profile.numbers.size() > profile.words.size() + profile.marks;
  if (mixed && sample.declared == Declared::nothing)
    survey.warnings.push_back(codes_warning(column.name));
}

void decide(const ColumnSample& sample, Column& column, Survey& survey) {
  if (sample.declared == Declared::categories) {
    column.role = Role::text;
    return;
  }
  Profile profile(sample, survey.schema.decimal);
  if (sample.declared == Declared::numbers) profile.words.clear();
  const bool undeclared = sample.declared == Declared::nothing;
  const auto warn = [&](std::string_view text) {
    survey.warnings.push_back(about_column(column.name, text));
  };
  if (std::ranges::count(profile.words, kNestedCell) > 0) {
    column.role = Role::ignored;
    warn("holds lists, durations or other values that make no features, and is left out");
  } else if (undeclared && profile.numbers.empty() && profile.words.empty()) {
    column.role = sample.unnamed && profile.marks == 0 ? Role::ignored : Role::either;
  } else if (undeclared && profile.mostly(is_amount)) {
    throw InputError(
        fmt::format("column '{}' has numbers with signs, such as '{}': remove the signs, ignore "
                    "the column, or name it as categorical",
                    excerpt(column.name), excerpt(profile.words.front())));
  } else if (sample.declared == Declared::dates || profile.mostly(is_date_or_time)) {
    column.role = Role::ignored;
    warn("holds dates or times and is left out; to use it, name it as categorical");
  } else if (sample.declared == Declared::text || profile.mostly_words() ||
             (!profile.words.empty() &&
              evidence_of(sample, CodeEvidence(survey.schema.decimal)).codes())) {
    decide_on_text(sample, profile, column, survey);
  } else if (sample.unnamed && profile.row_numbers()) {
    column.role = Role::ignored;
    warn("has no name, numbers the rows and is left out");
  } else if (!profile.numbers.empty()) {
    if (profile.numeric_identifiers(column.name))
      warn("looks like identifiers; it is used as a number unless you ignore it");
    const auto middle = profile.numbers.begin() + (std::ssize(profile.numbers) / 2);
    std::ranges::nth_element(profile.numbers, middle);
    column.fill = *middle;
  }
}

/// Whether two spellings of one value may well have been meant to differ, as versions 1.1 and 1.10.
bool doubtful_match(std::string_view one, std::string_view other, char decimal) {
  const double number = number_in(one, decimal).value_or(0);
  return truth_of(one).has_value() != truth_of(other).has_value() ||
         (number != std::floor(number) && (one.starts_with(other) || other.starts_with(one)));
}

/// Adds the keys of the values that a column's first lines show.
void add_levels(const ColumnSample& sample, const std::string& name, Spellings& features,
                Survey& survey) {
  std::string key;
  bool warned = false;
  for (const std::string& cell : sample.cells) {
    level_key(name, is_missing(cell) ? "" : name_in(cell), key);
    const std::int32_t known = features.find(key);
    if (known < 0) {
      features.add(key);
      continue;
    }
    const std::string& first = features.keys()[static_cast<std::size_t>(known)];
    const std::string_view spelled = std::string_view(first).substr(first.find('\0') + 1);
    if (warned || first == key || !doubtful_match(spelled, cell, survey.schema.decimal)) continue;
    warned = true;
    survey.warnings.push_back(about_column(
        name, fmt::format("has both '{}' and '{}', which have one value and are one category",
                          excerpt(spelled), excerpt(cell))));
  }
}

/// Numbers come first. Values that the first lines show are numbered now, so that threads can
/// look them up.
void add_first_keys(const std::vector<ColumnSample>& samples, Survey& survey) {
  Schema& schema = survey.schema;
  Spellings features({}, schema.comma_in_categories());
  for (const Column& column : schema.columns) {
    if (column.role == Role::number) features.add(column.name);
  }
  const std::size_t numbers = features.keys().size();
  for (std::size_t j = 0; j < samples.size(); ++j) {
    if (schema.columns[j].role == Role::text)
      add_levels(samples[j], schema.columns[j].name, features, survey);
  }
  schema.keys = features.keys();
  if (schema.hash_bits == 0) return;
  // Hashed values are not kept, so this is the only chance to compare them.
  Twins twins(Twins::Of::categories);
  twins.find_among(schema.keys);
  twins.report(survey.warnings);
  schema.keys.resize(numbers);
}

}  // namespace

std::array<std::pair<Role, std::string>, 5> named_roles(const ReadOptions& options) {
  return {{{Role::label, options.label},
           {Role::weight, options.weight},
           {Role::offset, options.offset},
           {Role::exposure, options.exposure},
           {Role::frequency, options.frequency}}};
}

bool names_columns(const ReadOptions& options) {
  return !options.categorical.empty() ||
         std::ranges::any_of(named_roles(options), [](auto& role) { return !role.second.empty(); });
}

void warn_of_encoding(std::string_view head, Survey& survey) {
  if (is_utf8(head)) return;
  survey.warnings.emplace_back(
      "the text is not UTF-8 and is read as Windows-1252; if names come out wrong, give the "
      "encoding");
}

std::string identifiers_warning(const std::string& column, bool mostly_numbers) {
  if (mostly_numbers) {
    return about_column(
        column,
        "has words among its numbers, looks like identifiers and is left out; if it "
        "holds measurements, mend those cells, or else name it as categorical");
  }
  return about_column(column,
                      "looks like identifiers and is left out; to use it, name it as categorical");
}

std::string codes_warning(const std::string& column) {
  return about_column(column, "has both words and numbers, and all are read as categories");
}

std::vector<Column> columns_named(const std::vector<ColumnSample>& samples) {
  std::vector<Column> columns;
  Spellings names;
  for (const ColumnSample& sample : samples) {
    std::string name = sample.name;
    for (int copy = 2; names.find(name) >= 0; ++copy)
      name = fmt::format("{} ({})", sample.name, copy);
    names.add(name);
    columns.push_back({name});
  }
  return columns;
}

std::string listed(const std::vector<Column>& columns) {
  constexpr std::size_t kListed = 30;
  std::string names;
  for (std::size_t j = 0; j < std::min(columns.size(), kListed); ++j)
    names += (j > 0 ? ", " : "") + excerpt(columns[j].name);
  return columns.size() > kListed ? names + ", ..." : names;
}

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
  throw std::invalid_argument(
      fmt::format("there is no column '{}'; the columns are {}", wanted, listed(columns)));
}

void assign_roles(const std::vector<ColumnSample>& samples, const ReadOptions& options,
                  Survey& survey) {
  std::vector<Column>& columns = survey.schema.columns;
  columns = columns_named(samples);
  survey.schema.hashes_values = survey.schema.hash_bits > 0;
  survey.schema.fitted_with_comma = survey.schema.decimal == ',';
  if (columns.empty()) return;
  for (const std::string& name : options.categorical)
    columns[find_column(columns, name)].role = Role::text;
  for (const std::string& name : options.ignore)
    columns[find_column(columns, name)].role = Role::ignored;
  for (const auto& [role, name] : named_roles(options)) {
    if (name.empty() || role == Role::label) continue;
    Column& column = columns[find_column(columns, name)];
    if (column.qualifies_row()) {
      throw std::invalid_argument(fmt::format("column '{}' cannot be both the {} and the {}",
                                              column.name, name_of(column.role), name_of(role)));
    }
    column.role = role;
  }
  std::size_t label = columns.size() - 1;
  if (options.label.empty()) {
    while (label > 0 && !columns[label].gives_features()) --label;
  } else {
    label = find_column(columns, options.label);
  }
  if (const Column& column = columns[label]; !column.gives_features()) {
    throw std::invalid_argument(
        fmt::format("column '{}' cannot be the label and also ignored or the {}", column.name,
                    name_of(column.qualifies_row() ? column.role : Role::weight)));
  }
  columns[label].role = Role::label;
  survey.schema.declared_classes = samples[label].declared_values;
  for (std::size_t j = 0; j < columns.size(); ++j) {
    if (columns[j].role == Role::number) decide(samples[j], columns[j], survey);
  }
  add_first_keys(samples, survey);
}

}  // namespace riskmin::detail
