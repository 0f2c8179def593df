#include "streams/formats/arff.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "lib/samples/spelling.hpp"
#include "streams/formats/cells.hpp"

namespace riskmin::detail {
namespace {

constexpr std::string_view kArffBlanks = " \t";
constexpr std::string_view kSparseArff =
    "sparse ARFF rows and instance weights, in braces, are not read; save the data as dense ARFF "
    "or as LIBSVM text";

void skip_arff_blanks(std::string_view& text) {
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(kArffBlanks)));
}

std::string_view take_arff_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  return trimmed(line);
}

/// Up to one of `ends`, or to a comment that a blank sets off.
std::string_view take_bare(std::string_view& text, std::string_view ends) {
  std::string_view value = text.substr(0, text.find_first_of(ends));
  value = value.substr(0, std::min(value.find(" %"), value.find("\t%")));
  text.remove_prefix(value.size());
  return trimmed(value);
}

/// A bare or quoted value. Gives nothing if its quote is not closed.
std::optional<std::string_view> take_value(std::string_view& text, std::string_view ends,
                                           std::deque<std::string>& storage) {
  if (!text.starts_with('\'') && !text.starts_with('"')) return take_bare(text, ends);
  std::string& value = storage.emplace_back();
  for (std::size_t k = 1; k < text.size(); ++k) {
    if (text[k] == text.front()) {
      text.remove_prefix(k + 1);
      return trimmed(value);
    }
    const bool escaped = text[k] == '\\' && k + 1 < text.size();
    if (escaped) ++k;
    const std::size_t control = escaped ? std::string_view("nrt").find(text[k]) : std::string::npos;
    value += control == std::string::npos ? text[k] : "\n\r\t"[control];
  }
  return std::nullopt;
}

std::string take_keyword(std::string_view& text) {
  std::string keyword = caseless(take_bare(text, " \t'\""));
  skip_arff_blanks(text);
  return keyword;
}

/// Of what follows @attribute.
ColumnSample attribute_in(std::string_view text) {
  std::deque<std::string> storage;
  const auto name = take_value(text, " \t{", storage);
  skip_arff_blanks(text);
  if (!name || name->empty() || text.empty())
    throw InputError("an ARFF attribute needs a name and a type");
  ColumnSample column{name_in(*name)};
  if (text.starts_with('{')) {
    std::vector<std::string_view> values;
    const std::size_t close = text.rfind('}');
    if (close == std::string_view::npos)
      throw InputError("the list of an ARFF attribute's values is not closed");
    const std::string_view list = text.substr(1, close - 1);
    split_arff_row(list, list.find(',') == std::string_view::npos ? ' ' : ',', values, storage);
    column.declared = Declared::categories;
    column.declared_values = values.size();
    return column;
  }
  const std::string type = take_keyword(text);
  if (type.starts_with("numeric") || type.starts_with("real") || type.starts_with("integer")) {
    column.declared = Declared::numbers;
  } else if (type == "string" || type == "date") {
    column.declared = type == "date" ? Declared::dates : Declared::text;
  } else {
    throw InputError(fmt::format("the ARFF attribute '{}' has the type '{}', which is not read",
                                 excerpt(column.name), excerpt(type)));
  }
  return column;
}

/// Looks at the first row, and counts the lines up to it.
char arff_delimiter(std::string_view rows, std::size_t& line_number) {
  while (!rows.empty()) {
    const std::string_view line = take_arff_line(rows);
    ++line_number;
    if (line.empty() || line.starts_with('%')) continue;
    if (line.starts_with('{')) throw InputError(std::string(kSparseArff));
    std::vector<std::string_view> fields;
    std::deque<std::string> storage;
    split_arff_row(line, ',', fields, storage);
    return fields.size() > 1 ? ',' : ' ';
  }
  return ',';
}

}  // namespace

ArffLine arff_line(std::string_view line, bool begun) {
  line = trimmed(line);
  if (line.empty() || line.starts_with('%')) return ArffLine::comment;
  if (!line.starts_with('@')) return ArffLine::foreign;
  const std::string keyword = take_keyword(line);
  if (!begun) return keyword == "@relation" ? ArffLine::declaration : ArffLine::foreign;
  if (keyword == "@data") return ArffLine::data_follow;
  return keyword == "@attribute" ? ArffLine::declaration : ArffLine::foreign;
}

bool leaves_list_open(std::string_view text) {
  return trimmed(text).ends_with(',') && text.find('}') == std::string_view::npos;
}

bool is_arff(std::string_view head) {
  ArffLine kind = ArffLine::comment;
  while (kind == ArffLine::comment && !head.empty()) kind = arff_line(take_arff_line(head), false);
  return kind == ArffLine::declaration;
}

ArffHeader read_arff_header(std::string_view head) {
  ArffHeader header;
  std::string_view rest = head;
  std::size_t number = 0;
  try {
    for (bool begun = false; !rest.empty();) {
      std::string_view line = take_arff_line(rest);
      ++number;
      const ArffLine kind = arff_line(line, begun);
      if (kind == ArffLine::comment) continue;
      if (kind == ArffLine::foreign)
        throw InputError(fmt::format("'{}' is neither @attribute nor @data", excerpt(line)));
      if (kind == ArffLine::data_follow) {
        header.size = head.size() - rest.size();
        header.delimiter = arff_delimiter(rest, number);
        return header;
      }
      take_keyword(line);
      std::string declaration(line);
      for (; leaves_list_open(declaration) && !rest.empty(); ++number)
        declaration.append(" ").append(take_arff_line(rest));
      if (begun) header.columns.push_back(attribute_in(declaration));
      begun = true;
    }
    throw InputError("the ARFF header ends without @data");
  } catch (const InputError& error) {
    throw InputError(fmt::format("line {}: {}", number, error.what()));
  }
}

std::string split_arff_row(std::string_view line, char delimiter,
                           std::vector<std::string_view>& fields,
                           std::deque<std::string>& storage) {
  const auto ended = [&] { return line.empty() || line.starts_with('%'); };
  skip_arff_blanks(line);
  for (bool more = !ended(); more;) {
    if (line.starts_with('{')) return std::string(kSparseArff);
    const auto value = take_value(line, delimiter == ',' ? "," : kArffBlanks, storage);
    if (!value) return "a quote is not closed";
    fields.push_back(*value);
    if (fields.size() > kMostNamedColumns)
      return fmt::format("more than the limit of {} columns", kMostNamedColumns);
    skip_arff_blanks(line);
    more = !ended();
    if (!more || delimiter != ',') continue;
    if (!line.starts_with(',')) return "text follows a closing quote";
    line.remove_prefix(1);
    skip_arff_blanks(line);
  }
  return {};
}

}  // namespace riskmin::detail
