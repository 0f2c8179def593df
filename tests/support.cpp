#include "tests/support.hpp"

#include <fmt/format.h>
#include <oneapi/tbb/global_control.h>
#include <oneapi/tbb/task_arena.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <csignal>
#include <iterator>

#include "lib/samples/descriptor.hpp"
#include "riskmin/read.hpp"
#include "riskmin/synthetic.hpp"

namespace testing {

double relative_error(double a, double b) { return a == b ? 0 : std::abs(a - b) / std::abs(b); }

bool contains(std::string_view text, std::string_view part) {
  return text.find(part) != std::string_view::npos;
}

std::string thrown_by(const std::function<void()>& action) {
  try {
    action();
  } catch (const std::exception& error) {
    return error.what();
  }
  return {};
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

void with_threads(int threads, const std::function<void()>& action) {
  const tbb::global_control allow(tbb::global_control::max_allowed_parallelism,
                                  static_cast<std::size_t>(threads));
  tbb::task_arena(threads).execute(action);
}

riskmin::Options traced(riskmin::Options options, std::vector<riskmin::Iteration>& trace) {
  options.callback = [&trace](const riskmin::Iteration& row) {
    trace.push_back(row);
    trace.back().x = {};
    return true;
  };
  return options;
}

TempFile::TempFile(std::string_view text) {
  std::string name = std::filesystem::temp_directory_path() / "riskmin-test-XXXXXX";
  const riskmin::detail::Descriptor file(::mkstemp(name.data()));
  if (!file.write_all(text.data(), text.size())) throw std::runtime_error("cannot write " + name);
  path_ = name;
}

TempFile::~TempFile() { ::unlink(path_.c_str()); }

Pipe::Pipe(std::string text, std::size_t piece, bool stays_open) {
  std::signal(SIGPIPE, SIG_IGN);
  std::array<int, 2> ends{};
  if (::pipe(ends.data()) != 0) throw std::runtime_error("cannot make a pipe");
  read_end_ = ends[0];
  if (stays_open) open_end_ = ::dup(ends[1]);
  writer_ = std::thread([text = std::move(text), piece, end = ends[1]] {
    const riskmin::detail::Descriptor out(end);
    for (std::size_t at = 0; at < text.size(); at += piece) {
      if (!out.write_all(&text[at], std::min(piece, text.size() - at))) return;
    }
  });
}

Pipe::~Pipe() {
  ::close(read_end_);
  writer_.join();
  if (open_end_ >= 0) ::close(open_end_);
}

riskmin::Rows Pipe::rows() const { return riskmin::read(read_end_, "pipe"); }

std::string sample_text(std::size_t rows, std::size_t features, std::uint64_t seed) {
  std::vector<double> values(rows * features);
  std::vector<double> labels(rows);
  riskmin::Synthetic{.features = features}.draw(seed, 0, values, labels);
  std::string text;
  for (std::size_t i = 0; i < rows; ++i) {
    text += labels[i] > 0 ? "1" : "-1";
    for (std::size_t j = 0; j < features; ++j) {
      const double value = values[(i * features) + j];
      if (std::abs(value) > 0.43)
        fmt::format_to(std::back_inserter(text), " {}:{:.3f}", j + 1, value);
    }
    text += '\n';
  }
  return text;
}

}  // namespace testing
