#include "cli/trace.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>
#include <filesystem>
#include <fstream>
#include <sstream>

namespace riskmin::cli {
namespace {

std::string first_lines_of_trace(const std::string& path, std::size_t variables, bool goes_on) {
  std::string header =
      "iteration,samples,evaluations,seconds,batch_size,step,risk,risk_error,excess_risk,"
      "gradient_norm,inner_product_test,orthogonality_test,norm_test,beta,grown_by";
  if (variables > 0) header += ",calls";
  for (std::size_t j = 1; j <= variables; ++j) header += fmt::format(",x{}", j);
  header += '\n';
  std::error_code absent;
  if (!goes_on || !std::filesystem::is_regular_file(path, absent)) return header;
  std::ostringstream earlier;
  earlier << std::ifstream(path).rdbuf();
  const std::string text = earlier.str();
  // A run that was killed may have left half a line.
  return text.starts_with(header) ? text.substr(0, text.rfind('\n') + 1) : header;
}

}  // namespace

Trace::Trace(const std::string& path, std::size_t variables, bool goes_on)
    : Trace(path, first_lines_of_trace(path, variables, goes_on)) {}

Trace::Trace(const std::string& path, const std::string& first_lines) : file_(path) {
  file_.write(first_lines);
}

void Trace::add(const Iteration& row) const {
  std::string text = fmt::format("{},{},{},{:.6f},{},", row.iteration, row.samples, row.evaluations,
                                 row.seconds, row.batch_size);
  for (const double value :
       {row.step, row.risk, row.risk_error, row.excess_risk, row.gradient_norm,
        row.inner_product_test, row.orthogonality_test, row.norm_test, row.beta}) {
    text += std::isnan(value) ? "," : fmt::format("{},", value);
  }
  text += to_string(row.grown_by);
  if (!row.x.empty()) text += fmt::format(",{},{}", row.calls, fmt::join(row.x, ","));
  file_.write(text + '\n');
}

}  // namespace riskmin::cli
