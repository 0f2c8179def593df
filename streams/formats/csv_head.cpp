#include "streams/formats/csv_head.hpp"

#include <fmt/format.h>

#include <map>

#include "streams/formats/csv_records.hpp"
#include "streams/formats/parser.hpp"

namespace riskmin::detail {

// A good delimiter gives most records the same number of fields, and fields that are numbers.
Split split(std::string_view head, char delimiter, bool arff) {
  Split result{delimiter};
  std::map<std::size_t, std::size_t> widths;
  double numbers = 0;
  double cells = 1;
  CsvRecords records(head, delimiter, arff);
  for (std::size_t begin = 0; records.next(); begin = records.end()) {
    if (records.blank()) continue;
    if (records.fields().size() > kMostNamedColumns && delimiter != ' ')
      throw InputError(records.fault());
    const Record& record = result.records.emplace_back(Record{
        {records.fields().begin(), records.fields().end()}, begin, records.end(), records.line()});
    if (!records.fault().empty()) continue;
    ++widths[record.fields.size()];
    numbers += static_cast<double>(record.numbers());
    cells += static_cast<double>(record.fields.size());
  }
  std::size_t most = 0;
  for (const auto& [width, count] : widths) {
    if (count >= most && width > 1) std::tie(result.width, most) = std::pair(width, count);
  }
  const double regular = static_cast<double>(most) / static_cast<double>(result.records.size() + 1);
  // Commas and spaces also occur within cells, so the rarer delimiters get the benefit of a doubt.
  const double prior = delimiter == ' ' ? 0.4 : (delimiter == ',' ? 0.75 : 1);
  result.score = prior * regular * (1 + numbers / cells);
  return result;
}

char decimal_of(std::span<const Record> rows, char delimiter) {
  std::size_t dots = 0;
  std::size_t commas = 0;
  std::string doubtful_dot;
  std::string doubtful_comma;
  for (const Record& record : rows) {
    for (const std::string& cell : record.fields) {
      const char evidence = decimal_evidence(cell);
      dots += evidence == '.' ? 1 : 0;
      commas += evidence == ',' ? 1 : 0;
      if (evidence == '?')
        (cell.find(',') == std::string::npos ? doubtful_dot : doubtful_comma) = cell;
    }
  }
  if (dots + commas > 0) return commas > dots ? ',' : '.';
  if (doubtful_comma.empty()) return delimiter == ',' || !doubtful_dot.empty() ? '.' : 0;
  if (delimiter == ';' && doubtful_dot.empty()) return ',';
  throw InputError(fmt::format(
      "'{}' may have a decimal comma or a thousands separator: say which is the decimal mark",
      doubtful_comma));
}

std::vector<std::string> names_in(const Record& header) {
  std::vector<std::string> names;
  names.reserve(header.fields.size());
  for (const std::string& field : header.fields) names.push_back(name_in(field));
  // NumPy writes its header as a comment.
  if (!names.empty() && names.front().starts_with("# ")) names.front().erase(0, 2);
  return names;
}

}  // namespace riskmin::detail
