#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "cli/errors.hpp"
#include "riskmin/linear_model.hpp"
#include "riskmin/read.hpp"
#include "riskmin/synthetic.hpp"

namespace riskmin::cli {

struct FitCommand {
  std::vector<std::string> data;
  ReadOptions read;
  LinearModel model;
  Options options{.save_seconds = 2};
  std::string model_path;
  std::string trace_path;
  std::string predictions_path;
  std::string warm_start_path;
  bool json = false;
  bool quiet = false;
};

struct MinimizeCommand {
  std::vector<std::string> program;  ///< With its arguments.
  std::vector<double> start;
  std::vector<std::string> integers;
  std::vector<std::string> constraints;
  Options options{.save_seconds = 2};
  int workers = 1;
  std::optional<double> call_seconds;
  std::string trace_path;
  bool json = false;
  bool quiet = false;
};

struct PredictCommand {
  std::string model_path;
  std::string data;
  ReadOptions read;
  bool probabilities = false;
  bool print_header = false;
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

struct ReportCommand {
  std::vector<std::string> files;  ///< Traces and models.
  std::string output;
};

int run(const FitCommand& command);
int run(const MinimizeCommand& command);
int run(const PredictCommand& command);
int run(const GenerateCommand& command);
int run(const ReportCommand& command);

}  // namespace riskmin::cli
