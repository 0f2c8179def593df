#pragma once

#include <fmt/compile.h>

#include <optional>
#include <span>
#include <string>

#include "cli/csv_field.hpp"
#include "cli/output.hpp"
#include "riskmin/forecast.hpp"

namespace riskmin::cli {

/// Writes a line for each forecast: the prediction, and then the running loss.
class ForecastFile {
 public:
  /// The path - is standard output.
  explicit ForecastFile(const std::string& path) {
    if (path == "-") {
      file_.emplace();
    } else {
      file_.emplace(path);
    }
  }

  void add(std::span<const Forecast> forecasts) {
    text_.clear();
    for (const Forecast& forecast : forecasts) {
      if (forecast.label.empty()) {
        fmt::format_to(fmt::appender(text_), FMT_COMPILE("{}"), forecast.value);
      } else {
        text_.append(csv_field(std::string(forecast.label)));
      }
      fmt::format_to(fmt::appender(text_), FMT_COMPILE(",{}\n"), forecast.running_loss);
    }
    file_->write({text_.data(), text_.size()});
  }

 private:
  std::optional<Output> file_;
  fmt::memory_buffer text_;
};

}  // namespace riskmin::cli
