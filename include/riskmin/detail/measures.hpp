#pragma once

// Not public API: what the library and the command share in showing a model.

#include <array>
#include <cstddef>
#include <utility>
#include <vector>

#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// By their names in JSON.
inline constexpr std::array<std::pair<const char*, double Quality::*>, 9> kMeasures{{
    {"loss", &Quality::loss},
    {"constant_loss", &Quality::constant_loss},
    {"deviance_explained", &Quality::deviance_explained},
    {"accuracy", &Quality::accuracy},
    {"constant_accuracy", &Quality::constant_accuracy},
    {"auc", &Quality::auc},
    {"rmse", &Quality::rmse},
    {"constant_rmse", &Quality::constant_rmse},
    {"r2", &Quality::r2},
}};

/// The places of the weights that matter most among those from `begin` to `end`: by
/// `Fit::effects`, or without any by their size.
std::vector<std::size_t> leading_weights(const Fit& fit, std::size_t begin, std::size_t end,
                                         std::size_t most);

}  // namespace riskmin::detail
