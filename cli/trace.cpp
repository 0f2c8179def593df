#include "cli/trace.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

namespace riskmin::cli {

Trace::Trace(const std::string& path, std::size_t variables) : file_(path) {
  std::string header =
      "iteration,samples,evaluations,seconds,batch_size,step,risk,risk_error,excess_risk,"
      "gradient_norm,inner_product_test,orthogonality_test,norm_test,beta,grown_by";
  if (variables > 0) header += ",calls";
  for (std::size_t j = 1; j <= variables; ++j) header += fmt::format(",x{}", j);
  file_.write(header + '\n');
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
