#pragma once

#include <string>

namespace riskmin::cli {

/// Whether the file begins as a model does, and no trace.
bool holds_model(const std::string& path);

/// A section of the page: the model's score, its leading weights, its fields and its calibration.
std::string section_of_model(const std::string& path);

}  // namespace riskmin::cli
