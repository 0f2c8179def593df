#include "cli/report/traces.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <sstream>
#include <system_error>

#include "riskmin/rows.hpp"

namespace riskmin::cli {
namespace {

using Cells = std::vector<std::string>;

/// Whether a byte begins a character beyond ASCII that is no mark, space or quotation mark.
bool begins_symbol(unsigned char byte, int next) {
  const bool blank = (byte == 0xEF && next == 0xBB) || (byte == 0xC2 && next == 0xA0) ||
                     (byte == 0xE2 && next == 0x80);
  return byte >= 0xC2 && !blank;
}

/// A trace is ASCII, so dropping zeros and marks undoes UTF-16. Other symbols become '?'.
std::string ascii_of(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  const int cause = file ? EISDIR : errno;
  if (!file || std::filesystem::is_directory(path))
    throw std::system_error(cause, std::generic_category(), "cannot read " + path);
  if (file.peek() >= 0xFE) file.ignore(2);
  std::string text;
  for (char c = 0; file.get(c);) {
    if (c == '\r' && file.peek() != '\n' && file.peek() != 0) c = '\n';
    if (c == '\xE2' && file.peek() == 0x88) c = '-';  // A typeset minus.
    if (begins_symbol(static_cast<unsigned char>(c), file.peek())) c = '?';
    if (c == '\n' || c == '\t' || (c > ' ' && c < 0x7F && c != '"')) text += c;
  }
  return text;
}

Cells split(const std::string& line, char delimiter) {
  Cells cells(1);
  for (const char c : line) {
    if (c == delimiter) {
      cells.emplace_back();
    } else if (c != '\t') {
      cells.back() += c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
    }
  }
  return cells;
}

struct Record {
  const Cells& header;
  Cells cells;

  [[nodiscard]] bool has(std::string_view name) const {
    return std::ranges::count(header, name) > 0;
  }

  [[nodiscard]] std::string text(std::string_view name) const {
    const auto found = std::ranges::find(header, name);
    if (found == header.end()) throw InputError(fmt::format("there is no column {}", name));
    return cells[static_cast<std::size_t>(found - header.begin())];
  }

  [[nodiscard]] double number(std::string_view name) const {
    std::string cell = text(name);
    std::ranges::replace(cell, ',', '.');
    double value = kUnknown;
    const char* end = cell.data() + cell.size();
    if (std::from_chars(cell.data(), end, value).ptr != end)
      throw InputError(fmt::format("'{:.40}' in column {} is not a number", cell, name));
    return value;
  }

  [[nodiscard]] std::uint64_t count(std::string_view name) const {
    const double value = number(name);
    if (!(value >= 0 && value < 1e19) || value != std::floor(value))
      throw InputError(fmt::format("'{:.40}' in column {} is not a count", text(name), name));
    return static_cast<std::uint64_t>(value);
  }

  [[nodiscard]] Growth growth() const {
    const std::string name = text("grown_by");
    for (const Growth known : {Growth::none, Growth::inner_product, Growth::orthogonality,
                               Growth::norm, Growth::safeguard, Growth::no_signal}) {
      if (name == to_string(known)) return known;
    }
    throw InputError(fmt::format("'{:.40}' in column grown_by is not a test", name));
  }

  [[nodiscard]] Iteration row() const {
    if (cells.size() < header.size())
      throw InputError(
          fmt::format("{} fields where the header has {}", cells.size(), header.size()));
    return {.iteration = count("iteration"),
            .samples = count("samples"),
            .seconds = number("seconds"),
            .batch_size = count("batch_size"),
            .step = number("step"),
            .risk = number("risk"),
            .risk_error = number("risk_error"),
            .excess_risk = number("excess_risk"),
            .grown_by = growth(),
            .calls = has("calls") ? count("calls") : 0};
  }

  [[nodiscard]] std::vector<double> point() const {
    std::vector<double> x;
    for (std::string name; has(name = fmt::format("x{}", x.size() + 1));) x.push_back(number(name));
    return x;
  }
};

}  // namespace

Run read_trace(const std::string& path) {
  std::istringstream text(ascii_of(path));
  Run run{path, {}};
  Cells header;
  char delimiter = ',';
  std::size_t number = 0;
  for (std::string line; std::getline(text, line);) {
    ++number;
    if (line.find_first_not_of(",;\t") == std::string::npos) continue;
    if (header.empty()) {
      const std::size_t mark = line.find_first_of(",;\t|");
      delimiter = mark == std::string::npos ? ',' : line[mark];
      header = split(line, delimiter);
      while (header.size() > 1 && header.back().empty()) header.pop_back();
      if (std::ranges::count(header, "batch_size") == 0) header.clear();
      continue;
    }
    try {
      const Record record{header, split(line, delimiter)};
      const Iteration row = record.row();
      run.points.push_back(record.point());
      run.rows.push_back(row);
    } catch (const InputError& error) {
      if (text.eof() && !run.rows.empty()) break;  // The run is writing it, or was killed.
      throw InputError(fmt::format("{}, line {}: {}", path, number, error.what()));
    }
  }
  if (header.empty())
    throw InputError(
        path + " is not a trace or a model; riskmin fit writes them with --trace and --model");
  return run;
}

}  // namespace riskmin::cli
