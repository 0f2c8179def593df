#include "cli/data.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <stdexcept>

#include "cli/process.hpp"
#include "riskmin/detail/tables.hpp"

namespace riskmin::cli {
namespace {

bool is_parquet(const std::string& path) {
  constexpr std::string_view kMagic = "PAR1\x15";
  std::error_code absent;
  if (!std::filesystem::is_regular_file(path, absent))
    return std::filesystem::is_directory(path, absent);
  std::string start(kMagic.size(), ' ');
  std::ifstream(path, std::ios::binary).read(start.data(), std::ssize(start));
  return start == kMagic;
}

Rows read_parquet(const char* python, const std::vector<std::string>& paths,
                  const ReadOptions& options) {
  // With -P, no file in the working directory is taken for a module.
  std::vector<std::string> command{python, "-P", "-c",
                                   "from riskmin._parquet import print_text; print_text()"};
  command.insert(command.end(), paths.begin(), paths.end());
  const std::string name =
      paths.size() == 1 ? paths[0] : fmt::format("{} and {} more", paths[0], paths.size() - 1);
  return detail::read_table({name, [command] { return output_of_process(command); }}, options);
}

}  // namespace

Rows open_data(const std::vector<std::string>& paths, const ReadOptions& options) {
  if (std::ranges::count(paths, "-") > 0) {
    if (paths.size() > 1) throw std::invalid_argument("standard input cannot be joined with files");
    return read(0, "standard input", options);
  }
  const char* python = std::getenv("RISKMIN_PYTHON");  // NOLINT(concurrency-mt-unsafe): only read.
  if (python != nullptr && std::ranges::all_of(paths, is_parquet))
    return read_parquet(python, paths, options);
  return read_files({paths.begin(), paths.end()}, options);
}

}  // namespace riskmin::cli
