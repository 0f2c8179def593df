// The share of a one-thread run that more threads could not take over. A timer samples the stack:
// whatever is not in a parallel pass or a parser is serial.

#include <dlfcn.h>
#include <execinfo.h>
#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <ctime>
#include <thread>

#include "bench/throughput/compare.hpp"
#include "bench/throughput/matrices.hpp"
#include "lib/samples/descriptor.hpp"
#include "riskmin/matrix.hpp"
#include "riskmin/read.hpp"
#include "riskmin/synthetic.hpp"

namespace bench {
namespace {

using Stack = std::array<void*, 64>;
std::vector<Stack> stacks;

void sample_stack(int /*signal*/) {
  if (stacks.size() == stacks.capacity()) return;
  ::backtrace(stacks.emplace_back().data(), std::tuple_size_v<Stack>);
}

double percent_within(std::initializer_list<std::string_view> functions) {
  const auto is_it = [&](void* address) {
    Dl_info info{};
    return ::dladdr(address, &info) != 0 && info.dli_sname != nullptr &&
           std::ranges::any_of(functions, [&](std::string_view function) {
             return std::string_view(info.dli_sname).find(function) != std::string_view::npos;
           });
  };
  const auto count = std::ranges::count_if(
      stacks, [&](const Stack& stack) { return std::ranges::any_of(stack, is_it); });
  return 100 * static_cast<double>(count) / static_cast<double>(stacks.size());
}

/// `shared` names more functions that would use all threads if there were several.
void measure(benchmark::State& state, std::uint64_t rows, const std::function<void()>& run,
             std::string_view shared = "run_parallel") {
  stacks.reserve(200'000);
  sample_stack(0);  // The first backtrace loads a library, which a handler must not.
  stacks.clear();
  std::signal(SIGPROF, sample_stack);
  sigevent event{};
  event.sigev_notify = SIGEV_THREAD_ID;
  event.sigev_signo = SIGPROF;
  event._sigev_un._tid = ::gettid();
  timer_t timer{};
  ::timer_create(CLOCK_THREAD_CPUTIME_ID, &event, &timer);
  const itimerspec every{{0, 1'000'000}, {0, 1'000'000}};
  ::timer_settime(timer, 0, &every, nullptr);
  compare(state, {.ours = [&] { tbb::task_arena(1).execute(run); }, .items = rows});
  ::timer_delete(timer);
  state.counters["serial_percent"] =
      100 - percent_within({"run_parallel", "parse_stretch", "for_each_task", shared});
  state.counters["reading_percent"] = percent_within({"next_stretch"});
}

void from_generator(benchmark::State& state) {
  constexpr std::uint64_t kRows = 10'000'000;
  measure(state, kRows,
          [=] { riskmin::fit({}, riskmin::Synthetic{}.rows(), {.max_samples = kRows}); });
}

void from_wide_rows(benchmark::State& state) {
  constexpr Index kRows = 200'000;
  const Sparse features = sparse_matrix(kRows, 1'000'000, 40, Columns::zipf);
  const Eigen::VectorXd labels = labels_for(features, 2);
  // These rows make one or two leaves, which the model itself shares out.
  measure(
      state, kRows, [&] { riskmin::fit({}, riskmin::rows(features, labels)); }, "detail6Linear");
}

void from_pipe(benchmark::State& state) {
  constexpr std::size_t kRows = 100'000;
  constexpr int kRepeats = 40;
  const riskmin::Synthetic problem;
  std::vector<double> values(kRows * problem.features);
  std::vector<double> labels(kRows);
  problem.draw(0, 0, values, labels);
  std::string text;
  for (std::size_t i = 0; i < kRows; ++i) {
    text += fmt::to_string(labels[i]);
    for (std::size_t j = 0; j < problem.features; ++j)
      text += fmt::format(" {}:{:.6f}", j + 1, values[(i * problem.features) + j]);
    text += '\n';
  }
  measure(state, kRows * kRepeats, [&] {
    std::array<int, 2> ends{};
    if (::pipe(ends.data()) != 0) throw std::runtime_error("cannot make a pipe");
    const riskmin::detail::Descriptor in(ends[0]);
    const std::jthread writer([&] {
      const riskmin::detail::Descriptor out(ends[1]);
      for (int k = 0; k < kRepeats && out.write_all(text.data(), text.size());) ++k;
    });
    riskmin::fit({}, riskmin::read(in.get(), "the pipe"));
  });
}

}  // namespace

void add_serial_shares() {
  add("serial_share/generator", from_generator, 5);
  add("serial_share/wide", from_wide_rows, 1);
  add("serial_share/pipe", from_pipe, 3);
}

}  // namespace bench
