#pragma once

// The first lines of a table, as one delimiter would split them.

#include <algorithm>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "streams/formats/cells.hpp"

namespace riskmin::detail {

inline constexpr std::string_view kDelimiters = "\t;|, ";

inline bool numeric(std::string_view cell) { return number_in(cell, '.') || number_in(cell, ','); }

struct Record {
  std::vector<std::string> fields;
  std::size_t begin;
  std::size_t end;
  std::uint32_t line;

  [[nodiscard]] std::size_t filled() const {
    return fields.size() - static_cast<std::size_t>(std::ranges::count(fields, ""));
  }
  [[nodiscard]] std::size_t numbers() const {
    return static_cast<std::size_t>(std::ranges::count_if(fields, numeric));
  }
};

struct Split {
  char delimiter = ',';
  std::vector<Record> records{};
  std::size_t width = 1;  ///< The commonest.
  double score = 0;
};

Split split(std::string_view head, char delimiter, bool arff = false);
/// The decimal mark, or 0 if either will do. Throws `InputError` if the rows leave it in doubt.
char decimal_of(std::span<const Record> rows, char delimiter);
std::vector<std::string> names_in(const Record& header);

}  // namespace riskmin::detail
