// Run by mpirun on four ranks. Every rank makes every check.

#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <atomic>
#include <boost/random/normal_distribution.hpp>
#include <cstdlib>
#include <future>
#include <numeric>

#include "riskmin/mpi.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

namespace mpi = riskmin::mpi;
using riskmin::ConstVectorRef;
using riskmin::Options;
using riskmin::Rng;
using riskmin::Status;
using riskmin::VectorRef;
using testing::contains;

int rank() {
  static const int place = [] {
    int provided = 0;
    int own = 0;
    MPI_Init_thread(nullptr, nullptr, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &own);
    std::atexit([] { MPI_Finalize(); });
    return own;
  }();
  return place;
}

MPI_Comm world() {
  rank();
  return MPI_COMM_WORLD;
}

/// On 1 and 3 ranks side by side, on 2 and 2, and on 4.
void on_all_sizes(const std::function<void(MPI_Comm)>& check) {
  for (const int first : {1, 2, 4}) {
    MPI_Comm part = MPI_COMM_NULL;
    MPI_Comm_split(world(), rank() < first ? 0 : 1, 0, &part);
    check(part);
    MPI_Comm_free(&part);
  }
}

double bowl(ConstVectorRef x, Rng& rng, VectorRef gradient) {
  for (Eigen::Index j = 0; j < x.size(); ++j)
    gradient[j] = x[j] - 2 - boost::random::normal_distribution<>()(rng);
  const double value = gradient.squaredNorm() / 2;
  gradient *= 1 + value;
  return value + (value * value / 2);
}

const auto kOnes = [] { return riskmin::Vector::Ones(3); };

double distance(ConstVectorRef x, double sample, VectorRef gradient) {
  gradient[0] = x[0] - sample;
  return gradient[0] * gradient[0] / 2;
}

/// What MPI_Query_thread answers while this lives, as a process can initialize MPI only once.
struct PretendedLevel {
  explicit PretendedLevel(int given) { level = given; }
  ~PretendedLevel() { level.reset(); }
  static inline std::optional<int> level;
};

}  // namespace

// MPI's profiling interface lets a program stand in for any of its functions.
// NOLINTNEXTLINE(readability-identifier-naming)
int MPI_Query_thread(int* provided) {
  if (!PretendedLevel::level) return PMPI_Query_thread(provided);
  *provided = *PretendedLevel::level;
  return MPI_SUCCESS;
}

TEST_CASE("a simulator gives the bits of a run without MPI") {
  const auto values_only = [](ConstVectorRef x, Rng& rng) {
    riskmin::Vector unused(x.size());
    return x[0] > 2.3 ? riskmin::kUnknown : bowl(x, rng, unused);
  };
  const auto check = [](const auto& simulator, const Options& options) {
    const auto alone = riskmin::minimize(simulator, kOnes(), options);
    REQUIRE(alone.usable());
    on_all_sizes([&](MPI_Comm ranks) {
      const auto shared = mpi::minimize(ranks, simulator, kOnes(), options);
      CHECK(shared.x == alone.x);
      CHECK(std::tie(shared.risk, shared.calls, shared.failed_calls) ==
            std::tie(alone.risk, alone.calls, alone.failed_calls));
    });
    return alone.failed_calls;
  };
  check(bowl, {.max_samples = 200'001});
  check(bowl, {.max_calls = 3000, .constraint = riskmin::simplex(5), .cvar = 0.8});
  check(bowl, {.method = riskmin::Method::inner_product, .max_samples = 50'000});
  CHECK(check(values_only, {.max_calls = 20'000}) > 0);
}

TEST_CASE("built-in models give the bits of a run without MPI") {
  const auto check = [](const riskmin::LinearModel& model, const riskmin::Rows& rows,
                        const Options& options) {
    const auto alone = riskmin::fit(model, rows, options);
    REQUIRE((alone.usable() && alone.standard_errors.empty() != options.standard_errors));
    on_all_sizes([&](MPI_Comm ranks) {
      const auto shared = mpi::fit({ranks, mpi::Split::by_index}, model, rows, options);
      CHECK(shared.weights == alone.weights);
      CHECK(shared.standard_errors == alone.standard_errors);
    });
  };
  check({}, riskmin::Synthetic{}.rows(), {.max_samples = 200'003, .standard_errors = true});
  check({}, riskmin::Synthetic{.features = 600}.rows(), {.max_samples = 3000});
  const testing::TempFile file(testing::sample_text(30'000, 6));
  check({.choose_l2 = true}, riskmin::read(file.path()), {});
  check({}, riskmin::read(file.path()), {.method = riskmin::Method::norm, .max_epochs = 9});
}

TEST_CASE("streams of different lengths, one of them empty, count each sample once") {
  std::vector<double> own(static_cast<std::size_t>(rank() * rank()) * 1000);
  std::iota(own.begin(), own.end(), 0.0);
  // The sum of 0 to n - 1 over n = 1000, 4000 and 9000.
  const double mean = ((1000. * 999) + (4000. * 3999) + (9000. * 8999)) / 2 / 14'000;
  const riskmin::Vector start = riskmin::Vector::Ones(1);
  const auto streamed =
      mpi::minimize(world(), distance, riskmin::stream(own.begin(), own.end()), start);
  CHECK((streamed.status == Status::source_ended && streamed.samples == 14'000));
  CHECK(testing::relative_error(streamed.x[0], mean) < 1e-6);
  const auto held =
      mpi::minimize({world(), mpi::Split::shards}, distance, riskmin::dataset(own), start);
  CHECK(held.status == Status::converged);
  CHECK(testing::relative_error(held.x[0], mean) < 1e-6);
  CHECK(contains(
      testing::thrown_by([&] { mpi::minimize(world(), distance, riskmin::dataset(own), start); }),
      "differ in the size of their data"));
}

TEST_CASE("an exception on one rank ends all, and the communicator still serves") {
  int calls = 0;
  const int fatal = GENERATE(1, 300, 30'000);
  const auto fails = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    if (rank() == 2 && ++calls == fatal) throw std::out_of_range("mine");
    return bowl(x, rng, gradient);
  };
  const std::string expected = rank() == 2 ? "mine" : "rank 2: mine";
  Options options{.max_samples = 1'000'000, .thread_safe = false};
  CHECK(testing::thrown_by([&] { mpi::minimize(world(), fails, kOnes(), options); }) == expected);
  if (rank() == 2)
    options.callback = [](const riskmin::Iteration&) -> bool { throw std::out_of_range("mine"); };
  CHECK(testing::thrown_by([&] { mpi::minimize(world(), bowl, kOnes(), options); }) == expected);
}

TEST_CASE("a stop on one rank ends all with the same result") {
  riskmin::Monitor monitor;
  const bool by_monitor = GENERATE(false, true);
  Options options;
  if (rank() == 3) {
    options.monitor = &monitor;
    options.callback = [&](const riskmin::Iteration& row) {
      if (row.samples > 5000 && by_monitor) monitor.stop();
      return row.samples <= 5000 || by_monitor;
    };
  }
  const auto result = mpi::minimize(world(), bowl, kOnes(), options);
  CHECK(result.status == Status::stopped);
  double first = result.x[0];
  MPI_Bcast(&first, 1, MPI_DOUBLE, 0, world());
  CHECK(first == result.x[0]);
}

TEST_CASE("one rank's clock ends the wait for another's silent pipe") {
  const std::size_t rows = GENERATE(10, 3000);
  const testing::Pipe pipe(testing::sample_text(rank() == 1 ? rows : 4000, 3), 1 << 20,
                           rank() == 1);
  Options options;
  if (rank() == 0) options.max_seconds = 1;
  CHECK(mpi::fit(world(), {}, pipe.rows(), options).status == Status::max_seconds);
}

TEST_CASE("ranks that mean different runs are told so") {
  const Options options{.max_samples = 100, .seed = rank() == 1 ? 1U : 0U};
  CHECK(contains(testing::thrown_by([&] { mpi::minimize(world(), bowl, kOnes(), options); }),
                 "ranks 0 and 1 differ in their options"));
}

TEST_CASE("where MPI allows one thread, the run stays on it, says so and has the same bits") {
  const auto caller = std::this_thread::get_id();
  std::atomic<bool> strayed = false;
  const auto watched = [&](ConstVectorRef x, Rng& rng, VectorRef gradient) {
    if (std::this_thread::get_id() != caller || tbb::this_task_arena::max_concurrency() > 1)
      strayed = true;
    return bowl(x, rng, gradient);
  };
  const Options options{.max_samples = 20'000};
  const auto funneled = mpi::minimize(world(), bowl, kOnes(), options);
  const PretendedLevel level(MPI_THREAD_SINGLE);
  const auto single = mpi::minimize(world(), watched, kOnes(), options);
  CHECK_FALSE(strayed);
  CHECK(single.x == funneled.x);
  const auto names_level = [](const std::string& text) { return contains(text, "THREAD_SINGLE"); };
  CHECK(std::ranges::none_of(funneled.warnings, names_level));
  CHECK(std::ranges::any_of(single.warnings, names_level) ==
        (tbb::this_task_arena::max_concurrency() > 1));
}

TEST_CASE("a thread that may not call MPI is refused") {
  const mpi::Ranks ranks(world());
  const PretendedLevel level(MPI_THREAD_FUNNELED);
  const std::function<void()> calls[] = {
      [] { const mpi::Ranks other(MPI_COMM_WORLD); }, [&] { ranks.together([] {}); },
      [&] { mpi::minimize(ranks, bowl, kOnes(), {.max_samples = 100}); }};
  for (const auto& call : calls) {
    auto message = std::async(std::launch::async, [&] { return testing::thrown_by(call); });
    CHECK(contains(message.get(), "on the thread that initialized MPI"));
  }
}

TEST_CASE("an intercommunicator is refused") {
  MPI_Comm half = MPI_COMM_NULL;
  MPI_Comm between = MPI_COMM_NULL;
  MPI_Comm_split(world(), rank() % 2, 0, &half);
  MPI_Intercomm_create(half, 0, world(), 1 - (rank() % 2), 0, &between);
  CHECK(contains(testing::thrown_by([&] { const mpi::Ranks ranks(between); }), "Intercomm_merge"));
  MPI_Comm_free(&between);
  MPI_Comm_free(&half);
}
