#pragma once

#if __has_include(<catch2/catch_test_macros.hpp>)
#include <catch2/catch_test_macros.hpp>
#include <catch2/generators/catch_generators.hpp>
#else
#include <catch2/catch.hpp>
#endif

#include <cstdint>
#include <filesystem>
#include <functional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "riskmin/linear_model.hpp"

namespace testing {

/// |a - b| / |b|.
double relative_error(double a, double b);
bool contains(std::string_view text, std::string_view part);
/// What `action` throws, or nothing.
std::string thrown_by(const std::function<void()>& action);
double median(std::vector<double> values);

/// With exactly this many threads, also if there are fewer cores.
void with_threads(int threads, const std::function<void()>& action);

/// Makes the run append each iteration, without its x, to `trace`.
riskmin::Options traced(riskmin::Options options, std::vector<riskmin::Iteration>& trace);

/// Holds `text` until the object goes.
class TempFile {
 public:
  explicit TempFile(std::string_view text = {});
  TempFile(const TempFile&) = delete;
  TempFile& operator=(const TempFile&) = delete;
  ~TempFile();

  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

/// A pipe into which a thread writes `text`, `piece` bytes at a time.
class Pipe {
 public:
  explicit Pipe(std::string text, std::size_t piece = 1 << 20, bool stays_open = false);
  Pipe(const Pipe&) = delete;
  Pipe& operator=(const Pipe&) = delete;
  ~Pipe();

  [[nodiscard]] int descriptor() const { return read_end_; }
  [[nodiscard]] riskmin::Rows rows() const;

 private:
  int read_end_;
  int open_end_ = -1;
  std::thread writer_;
};

/// LIBSVM text of a synthetic logistic problem, with about a third of the entries left out.
std::string sample_text(std::size_t rows, std::size_t features, std::uint64_t seed = 1);

/// Calls of `malloc` and `operator new` so far.
std::uint64_t allocations();

}  // namespace testing
