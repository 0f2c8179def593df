#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "riskmin/linear_model.hpp"
#include "riskmin/synthetic.hpp"

namespace riskmin::cli {

inline constexpr int kUsable = 0;
inline constexpr int kFailed = 1;
inline constexpr int kWrongUsage = 2;

struct FitCommand {
  std::string data;
  LinearModel model;
  Options options;
  std::string model_path;
  std::string trace_path;
  bool json = false;
  bool quiet = false;
};

struct GenerateCommand {
  Synthetic problem;
  std::optional<std::uint64_t> rows;
  std::uint64_t seed = 0;
  bool csv = false;
  std::string truth_path;
};

int run(const FitCommand& command);
int run(const GenerateCommand& command);

}  // namespace riskmin::cli
