#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "lib/samples/descriptor.hpp"
#include "riskmin/minimize.hpp"
#include "riskmin/monitor.hpp"
#include "riskmin/read.hpp"
#include "tests/support.hpp"

namespace {

/// Long enough for reading ahead to begin.
const std::string& long_text() {
  static const std::string text = [] {
    const std::string some = testing::sample_text(2000, 30);
    std::string all;
    while (all.size() < std::size_t{30} << 20U) all += some;
    return all;
  }();
  return text;
}

}  // namespace

TEST_CASE("a checkpoint after a stop covers every line that was taken from the input (slow)") {
  const testing::TempFile file(long_text());
  const testing::TempFile checkpoint;
  const riskmin::detail::Descriptor input(::open(file.path().c_str(), O_RDONLY | O_CLOEXEC));
  riskmin::Monitor monitor;
  riskmin::Options options{.monitor = &monitor, .checkpoint = checkpoint.path()};
  const auto position = [&] { return ::lseek(input.get(), 0, SEEK_CUR); };
  options.callback = [&](const riskmin::Iteration&) {
    // Batches grow by fours, so one ends between here and the end.
    if (position() > 4 << 20) monitor.stop();
    return true;
  };
  riskmin::Fit fit;
  testing::with_threads(
      4, [&] { fit = riskmin::fit({}, riskmin::read(input.get(), "input"), options); });
  const auto lines = std::count(long_text().begin(), long_text().begin() + position(), '\n');
  CHECK(fit.status == riskmin::Status::stopped);
  CHECK(fit.checkpointed == static_cast<std::uint64_t>(lines));
}

TEST_CASE("a run on one thread leaves no reader behind (slow)") {
  const auto square = [](riskmin::ConstVectorRef x, const riskmin::Row& row,
                         riskmin::VectorRef gradient) {
    gradient = x.array() - row.label;
    return gradient.squaredNorm() / 2;
  };
  const auto rows = static_cast<std::uint64_t>(std::ranges::count(long_text(), '\n')) * 3 / 4;
  const testing::Pipe pipe(long_text());
  const riskmin::Rows source = pipe.rows();
  const auto result = riskmin::minimize(square, source, riskmin::Vector::Zero(31),
                                        {.max_samples = rows, .thread_safe = false});
  CHECK(result.samples == rows);
}
