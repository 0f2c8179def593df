#include "riskmin/summary.hpp"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "riskmin/iteration.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin {

std::string_view to_string(Status status) {
  constexpr std::array kNames{"converged",   "max_samples",  "max_iterations", "max_epochs",
                              "max_seconds", "source_ended", "stopped",        "stalled",
                              "separable",   "non_finite",   "bad_input",      "no_data"};
  return kNames.at(static_cast<std::size_t>(status));
}

std::string_view to_string(Growth growth) {
  constexpr std::array kNames{"none", "inner_product", "orthogonality",
                              "norm", "safeguard",     "no_signal"};
  return kNames.at(static_cast<std::size_t>(growth));
}

std::string_view to_string(Loss loss) {
  constexpr std::array kNames{"automatic", "logistic", "squared", "poisson",
                              "softmax",   "huber",    "quantile"};
  return kNames.at(static_cast<std::size_t>(loss));
}

bool Summary::usable() const {
  return status != Status::non_finite && status != Status::bad_input && status != Status::no_data;
}

std::string Summary::report() const {
  std::string text = fmt::format("{}: {}\n", to_string(status), message);
  if (!std::isnan(objective)) text += fmt::format("objective    {:.10g}\n", objective);
  if (!std::isnan(risk_error))
    text += fmt::format("risk         {:.6g} ± {:.2g}\n", risk, risk_error);
  if (!std::isnan(excess_risk)) text += fmt::format("excess risk  about {:.2g}\n", excess_risk);
  text += fmt::format("work         {} samples, {} iterations, last batch {}, {:.3g} s\n", samples,
                      iterations, batch_size, seconds);
  for (const std::string& warning : warnings) text += fmt::format("warning: {}\n", warning);
  return text;
}

}  // namespace riskmin
