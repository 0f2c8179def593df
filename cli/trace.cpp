#include "cli/trace.hpp"

#include <fmt/format.h>

#include <cmath>

namespace riskmin::cli {

Trace::Trace(const std::string& path) : file_(path) {
  file_.write(
      "iteration,samples,evaluations,seconds,batch_size,step,risk,risk_error,excess_risk,"
      "gradient_norm,inner_product_test,orthogonality_test,norm_test,beta,grown_by\n");
}

void Trace::add(const Iteration& row) const {
  std::string text = fmt::format("{},{},{},{:.6f},{},", row.iteration, row.samples, row.evaluations,
                                 row.seconds, row.batch_size);
  for (const double value :
       {row.step, row.risk, row.risk_error, row.excess_risk, row.gradient_norm,
        row.inner_product_test, row.orthogonality_test, row.norm_test, row.beta}) {
    text += std::isnan(value) ? "," : fmt::format("{},", value);
  }
  file_.write(fmt::format("{}{}\n", text, to_string(row.grown_by)));
}

}  // namespace riskmin::cli
