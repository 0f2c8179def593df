#pragma once

#include <string>
#include <vector>

#include "lib/api/features.hpp"
#include "lib/models/layout.hpp"
#include "lib/solver/diagnosis.hpp"

namespace riskmin::detail {

/// The diagnosis as warnings that name the features.
std::vector<std::string> warnings_of(const Diagnosis& diagnosis, const Layout& layout,
                                     const FeatureList& features);

}  // namespace riskmin::detail
