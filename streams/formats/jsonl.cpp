// JSON Lines. Nested values are flattened to names such as user.age and tags[0].

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <nlohmann/json.hpp>

#include "lib/samples/spelling.hpp"
#include "streams/bytes/decode.hpp"
#include "streams/formats/cells.hpp"
#include "streams/formats/fields.hpp"
#include "streams/formats/roles.hpp"

namespace riskmin::detail {
namespace {

constexpr std::size_t kDeepestNesting = 16;
constexpr std::size_t kLongestName = 1024;

using Visit = std::function<void(std::string_view name, std::string_view cell, bool is_number)>;

/// Receives nlohmann's parsing events, so that no tree is built.
class Flattener {
 public:
  explicit Flattener(const Visit& visit) : visit_(visit) {}

  bool null() { return leaf("", false); }
  bool boolean(bool value) { return leaf(value ? "1" : "0", true); }
  bool number_integer(std::int64_t value) { return leaf(fmt::format_int(value).c_str(), true); }
  bool number_unsigned(std::uint64_t value) { return leaf(fmt::format_int(value).c_str(), true); }
  bool number_float(double /*value*/, std::string text) {
    std::ranges::replace(text, ',', '.');  // The library respells it for the program's locale.
    return leaf(text, true);
  }
  bool string(std::string& value) { return leaf(trimmed(value), false); }
  static bool binary(nlohmann::json::binary_t& /*value*/) { return false; }
  bool start_object(std::size_t /*size*/) {
    if (levels_.size() == 1 && levels_.front().array)
      throw InputError("this is an array of objects");
    return open(false);
  }
  bool start_array(std::size_t /*size*/) { return open(true); }
  bool end_object() { return close(); }
  bool end_array() { return close(); }

  bool key(std::string& key) {
    name_.resize(levels_.back().name_size);
    if (levels_.size() > 1) name_ += '.';
    name_ += is_plain(key) ? key : name_in(key);
    if (name_.size() > kLongestName)
      throw InputError(fmt::format("a name is longer than the limit of {} bytes", kLongestName));
    return true;
  }

  static bool parse_error(std::size_t position, const std::string& /*token*/,
                          const std::exception& /*error*/) {
    throw InputError(fmt::format("not valid JSON at byte {} of the line", position));
  }

 private:
  struct Level {
    std::size_t name_size;
    bool array;
    std::size_t items = 0;
  };

  void name_item() {
    if (levels_.empty() || !levels_.back().array) return;
    Level& level = levels_.back();
    name_.resize(level.name_size);
    // A record that is an array is a table's row, whose columns count from 1.
    name_ +=
        levels_.size() == 1 ? std::to_string(level.items + 1) : fmt::format("[{}]", level.items);
    ++level.items;
  }

  bool open(bool array) {
    if (levels_.size() == kDeepestNesting)
      throw InputError(fmt::format("nested deeper than the limit of {}", kDeepestNesting));
    name_item();
    levels_.push_back({name_.size(), array});
    return true;
  }

  bool close() {
    levels_.pop_back();
    return true;
  }

  bool leaf(std::string_view cell, bool is_number) {
    if (levels_.empty()) throw InputError("a record must be a JSON object or array");
    if (++leaves_ > kMostNamedColumns)
      throw InputError(fmt::format("more than the limit of {} columns", kMostNamedColumns));
    name_item();
    visit_(name_, cell, is_number);
    return true;
  }

  const Visit& visit_;
  std::string name_;
  std::vector<Level> levels_;
  std::size_t leaves_ = 0;
};

/// Puts null for a word that Python writes and JSON does not have.
std::string with_null_for(std::string_view word, std::string_view line) {
  std::string text;
  bool quoted = false;
  for (std::size_t k = 0; k < line.size(); ++k) {
    if (!quoted && line.substr(k).starts_with(word)) {
      if (text.ends_with('-')) text.pop_back();
      text += "null";
      k += word.size() - 1;
      continue;
    }
    text += line[k];
    if (quoted && line[k] == '\\' && k + 1 < line.size()) {
      text += line[++k];
    } else if (line[k] == '"') {
      quoted = !quoted;
    }
  }
  return text;
}

void flatten(std::string_view line, const Visit& visit) {
  std::string mended;
  if (!is_utf8(line)) line = mended = from_legacy(line);
  if (line.find("NaN") != std::string_view::npos) line = mended = with_null_for("NaN", line);
  Flattener flattener(visit);
  nlohmann::json::sax_parse(line, &flattener);
}

/// Visits what can be read of a record that may be bad.
void flatten_leniently(std::string_view line, const Visit& visit) {
  try {
    flatten(with_null_for("Infinity", trimmed(line)), visit);
  } catch (const InputError&) {
    return;  // The cells before the fault have been visited, and the parser reports it.
  }
}

bool weighs_nothing(std::string_view line, std::string_view weight) {
  bool zero = false;
  flatten_leniently(line, [&](std::string_view name, std::string_view cell, bool) {
    if (composed(name) == composed(weight)) zero = is_zero(cell);
  });
  return zero;
}

class JsonLines final : public Parser {
 public:
  JsonLines(const Schema& schema, bool predicting, const BucketOwners* owners)
      : index_(schema, owners), predicting_(predicting) {}

  [[nodiscard]] bool multiplies() const override { return !index_.features.plan.empty(); }

  [[nodiscard]] std::vector<std::string> cells_of(std::string_view record) const override {
    std::vector<std::string> cells(index_.schema.columns.size());
    flatten_leniently(record, [&](std::string_view name, std::string_view cell, bool) {
      if (const std::int32_t column = index_.features.sources.find(name); column >= 0) {
        cells[static_cast<std::size_t>(column)] = cell;
      } else {
        cells.emplace_back(cell);
      }
    });
    return cells;
  }

  void parse(std::string_view text, Parsed& out) const override {
    RowBuilder row(index_, predicting_, out);
    parse_lines(text, out,
                [&](std::string_view line) { parse_line(line, out.line_count, row, out); });
  }

 private:
  void parse_line(std::string_view line, std::uint32_t number, RowBuilder& row, Parsed& out) const {
    line = trimmed(line);
    if (line.empty()) return;
    row.begin();
    try {
      if (line.starts_with('[')) {
        add_array(line, row);
      } else {
        flatten(line, [&](std::string_view name, std::string_view cell, bool is_number) {
          row.add_cell(name, cell, is_number);
        });
      }
      row.end(number);
    } catch (const InputError&) {
      if (!index_.weighted ||
          !weighs_nothing(line, index_.schema.columns[index_.weight_column].name))
        throw;
      out.leave_out_row(number, Parsed::Gap::Kind::weightless);
    }
  }

  /// An array is a table's row, and for prediction may lack the label.
  void add_array(std::string_view line, RowBuilder& row) const {
    const std::vector<Column>& columns = index_.schema.columns;
    std::vector<std::string> cells;
    flatten(line, [&](std::string_view, std::string_view cell, bool) { cells.emplace_back(cell); });
    const bool unlabelled =
        predicting_ && cells.size() + 1 == columns.size() && index_.schema.has(Role::label);
    if (cells.size() != columns.size() && !unlabelled)
      throw InputError(
          fmt::format("{} values where the table has {}", cells.size(), columns.size()));
    for (std::size_t j = 0, k = 0; j < columns.size(); ++j) {
      if (!unlabelled || columns[j].role != Role::label) row.add_cell(j, cells[k++]);
    }
  }

  TableIndex index_;
  bool predicting_;
};

struct JsonHead {
  Spellings names;
  std::vector<ColumnSample> samples;
  std::string last_of_first;
  std::string first_fault;

  /// Leaves out the records in which the key `weight`, if one is named, is 0.
  JsonHead(std::string_view head, std::string_view weight) {
    const Visit note = [&](std::string_view name, std::string_view cell, bool) {
      const std::int32_t known = names.find(name);
      const auto j = static_cast<std::size_t>(known >= 0 ? known : names.add(name));
      if (j == samples.size()) samples.push_back({std::string(name)});
      samples[j].cells.emplace_back(cell);
    };
    for (std::size_t number = 1; !head.empty(); ++number) {
      const std::string_view line = head.substr(0, head.find('\n'));
      head.remove_prefix(std::min(head.size(), line.size() + 1));
      if (!weight.empty() && weighs_nothing(line, weight)) continue;
      try {
        if (!trimmed(line).empty()) flatten(trimmed(line), note);
        if (last_of_first.empty() && !samples.empty()) last_of_first = samples.back().name;
      } catch (const InputError& error) {
        if (first_fault.empty()) first_fault = fmt::format("line {}: {}", number, error.what());
      }
    }
  }
};

JsonHead json_head_with_weight(std::string_view head, const ReadOptions& options) {
  JsonHead all(head, {});
  if (weighing_column(options).empty() || all.samples.empty()) return all;
  const std::string& weight =
      all.samples[find_column(columns_named(all.samples), weighing_column(options))].name;
  JsonHead weighty(head, weight);
  if (weighty.samples.empty()) {
    for (ColumnSample& sample : all.samples) sample.cells.clear();
    return all;
  }
  // A record without the key weighs 1, so perhaps only those that were left out have it.
  if (weighty.names.find(weight) < 0) weighty.samples.push_back({weight});
  return weighty;
}

}  // namespace

Survey survey_jsonl(std::string_view head, const ReadOptions& given) {
  const auto [names, samples, last_of_first, first_fault] = json_head_with_weight(head, given);
  if (last_of_first.empty() && !first_fault.empty()) {
    throw InputError(first_fault + "; JSON Lines has one whole record on each line");
  }
  // Keys have no fixed order, so a telling name beats a position.
  ReadOptions options = given;
  for (const std::string& name :
       {std::string("label"), std::string("target"), std::string("y"), last_of_first}) {
    if (options.label.empty() && names.find(name) >= 0) options.label = name;
  }
  Survey survey{.schema = {.format = Format::jsonl, .hash_bits = options.hash_bits}};
  warn_of_encoding(head, survey);
  assign_roles(samples, options, survey);
  return survey;
}

std::unique_ptr<Parser> jsonl_parser(const Schema& schema, bool predicting,
                                     const BucketOwners* owners) {
  return std::make_unique<JsonLines>(schema, predicting, owners);
}

}  // namespace riskmin::detail
