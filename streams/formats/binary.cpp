// NumPy's .npy files and raw rows. Records count as lines in messages.

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>

#include "riskmin/summary.hpp"
#include "streams/formats/npy.hpp"
#include "streams/formats/roles.hpp"
#include "streams/formats/row_terms.hpp"

namespace riskmin::detail {
namespace {

using Widen = void (*)(const char* bytes, std::size_t count, double* out);

template <class T>
void widen(const char* bytes, std::size_t count, double* out) {
  for (std::size_t k = 0; k < count; ++k) {
    T value;
    std::memcpy(&value, bytes + (k * sizeof(T)), sizeof(T));
    out[k] = static_cast<double>(value);
  }
}

Widen widener_of(std::string_view element) {
  const std::pair<std::string_view, Widen> known[] = {
      {"<f8", widen<double>},        {"<f4", widen<float>},         {"<i8", widen<std::int64_t>},
      {"<i4", widen<std::int32_t>},  {"<i2", widen<std::int16_t>},  {"|i1", widen<std::int8_t>},
      {"<u8", widen<std::uint64_t>}, {"<u4", widen<std::uint32_t>}, {"<u2", widen<std::uint16_t>},
      {"|u1", widen<std::uint8_t>},  {"|b1", widen<std::uint8_t>}};
  for (const auto& [name, function] : known) {
    if (name == element) return function;
  }
  throw InputError(fmt::format("the array's type '{}' is not read; save it as float64 or float32",
                               excerpt(element)));
}

class Binary final : public Parser {
 public:
  Binary(const Survey& survey, bool predicting)
      : predicting_(predicting),
        weighted_(survey.schema.weighted()),
        extras_(survey.schema.extras()),
        columns_(survey.schema.columns),
        widen_(widener_of(survey.element)),
        row_bytes_(survey.row_bytes()),
        width_(
            static_cast<std::size_t>(std::ranges::count(columns_, Role::number, &Column::role))) {
    for (std::size_t j = 0; j < columns_.size(); ++j) {
      if (columns_[j].role != Role::number) others_.push_back(j);
    }
    if (width_ == 0) throw InputError("the rows have no features beside the label");
  }

  [[nodiscard]] std::size_t whole_records(std::string_view text,
                                          std::size_t /*fresh*/) const override {
    return text.size() / row_bytes_ * row_bytes_;
  }
  [[nodiscard]] std::size_t dense_width() const override { return width_; }

  void parse(std::string_view text, Parsed& out) const override {
    std::vector<double> row(columns_.size());
    for (; text.size() >= row_bytes_; text.remove_prefix(row_bytes_), ++out.line_count) {
      widen_(text.data(), row.size(), row.data());
      try {
        add_row(row, out);
      } catch (const InputError& error) {
        out.reject_row(out.line_count, error.what());
      }
    }
    if (!text.empty()) {
      out.reject_row(out.line_count++,
                     fmt::format("the data is truncated: the last row has {} of its {} bytes",
                                 text.size(), row_bytes_));
    }
  }

 private:
  void add_row(std::vector<double>& row, Parsed& out) const {
    double label = kUnknown;
    RowTerms terms;
    const Column* refused = nullptr;
    const double* from = row.data();
    for (const std::size_t j : others_) {
      out.page.values.insert(out.page.values.end(), from, static_cast<const double*>(&row[j]));
      from = &row[j] + 1;
      if (columns_[j].role == Role::label) label = row[j] + 0.0;
      if (columns_[j].qualifies_row() && !terms.take(columns_[j].role, row[j]))
        refused = &columns_[j];
      if (columns_[j].role == Role::ignored) row[j] = 0;
    }
    out.page.values.insert(out.page.values.end(), from,
                           static_cast<const double*>(row.data() + row.size()));
    const auto bad =
        std::ranges::find_if_not(row, [](double value) { return std::isfinite(value); });
    if (terms.weight == 0 && (!predicting_ || bad != row.end())) {
      out.leave_out_row(out.line_count, Parsed::Gap::Kind::weightless);
      return;
    }
    if (bad != row.end())
      throw InputError(fmt::format("column {} is {}", bad - row.begin() + 1, *bad));
    if (refused != nullptr) {
      throw InputError(fmt::format("the {} is {}", name_of(refused->role),
                                   refused->weighs() ? "negative" : "not above 0"));
    }
    terms.add_to(out.page, weighted_, extras_);
    out.page.end_row(label);
    out.lines.push_back(out.line_count);
  }

  bool predicting_;
  bool weighted_;
  Extras extras_;
  std::vector<Column> columns_;
  Widen widen_;
  std::size_t row_bytes_;
  std::size_t width_;
  std::vector<std::size_t> others_;  ///< Columns that are not features.
};

/// Returns the number of columns.
std::size_t survey_npy(std::string_view start, Survey& survey) {
  const NpyHeader header = read_npy_header(start);
  widener_of(header.element);
  if (header.fortran_order)
    throw InputError("the array is stored column by column; save numpy.ascontiguousarray of it");
  if (header.shape.size() != 2)
    throw InputError("the array must have two dimensions: rows, and columns with the label");
  survey.preamble = header.size;
  survey.element = header.element;
  survey.rows = header.shape[0];
  return header.shape[1];
}

}  // namespace

Survey survey_binary(std::string_view start, const ReadOptions& options) {
  Survey survey{.schema = {.format = options.format},
                .element = options.format == Format::float32 ? "<f4" : "<f8"};
  const std::size_t columns =
      options.format == Format::npy ? survey_npy(start, survey) : options.columns;
  if (columns == 0 || columns > kMostNamedColumns) {
    throw InputError(
        fmt::format("{} columns; the limit is from 1 to {}", columns, kMostNamedColumns));
  }
  if (!options.categorical.empty() || options.hash_bits > 0) {
    throw std::invalid_argument("binary rows are numbers: they cannot be categorical or hashed");
  }
  std::vector<ColumnSample> samples;
  for (std::size_t j = 1; j <= columns; ++j) samples.push_back({std::to_string(j), {"0"}});
  assign_roles(samples, options, survey);
  return survey;
}

std::unique_ptr<Parser> binary_parser(const Survey& survey, bool predicting) {
  return std::make_unique<Binary>(survey, predicting);
}

}  // namespace riskmin::detail
