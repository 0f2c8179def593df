#pragma once

#include <string_view>

#include "riskmin/summary.hpp"

namespace riskmin {

/// What the rows before a row predict for it.
struct Forecast {
  /// The expected label or its quantile. With the logistic loss it is the probability of the
  /// positive class, and with softmax that of the likeliest.
  double value = kUnknown;
  std::string_view label{};        ///< With softmax, the likeliest class. Valid during the call.
  double running_loss = kUnknown;  ///< The weighted mean loss of all forecasts, with this one.
};

}  // namespace riskmin
