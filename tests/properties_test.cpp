// Seeded mutations of the sample files, through the fuzzers' own entry points.

#include "lib/run/files.hpp"
#include "riskmin/read.hpp"
#include "tests/fuzz/targets.hpp"
#include "tests/support.hpp"

namespace {

std::vector<std::string> samples_in(const std::string& folder) {
  std::vector<std::string> samples;
  for (const auto& entry : std::filesystem::directory_iterator(RISKMIN_TEST_FILES "/" + folder)) {
    samples.push_back(riskmin::detail::read_file(entry.path()));
  }
  REQUIRE_FALSE(samples.empty());
  std::ranges::sort(samples);
  return samples;
}

std::string mutated(std::string text, riskmin::Rng& rng) {
  constexpr std::string_view kTelling = "\n\r\",;:|.-e09 \t#{}[]\xFF";
  for (std::uint64_t edits = 1 + (rng() % 3); edits > 0 && !text.empty(); --edits) {
    const std::size_t at = rng() % text.size();
    switch (rng() % 4) {
      case 0:
        text[at] = static_cast<char>(rng());
        break;
      case 1:
        text.insert(at, 1, kTelling[rng() % kTelling.size()]);
        break;
      case 2:
        text.erase(at, 1 + (rng() % 8));
        break;
      default:
        text.insert(at, text.substr(rng() % text.size(), rng() % 20));
    }
  }
  return text;
}

}  // namespace

TEST_CASE("mutated data and models are used or refused, and nothing else") {
  const auto [folder, target] = GENERATE(table<std::string, bool (*)(std::string_view)>(
      {{"reader", fuzz::reader}, {"model", fuzz::model}}));
  const std::vector<std::string> samples = samples_in(folder);
  int used = 0;
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    riskmin::Rng rng(seed, 0);
    std::string bytes = mutated(samples[seed % samples.size()], rng);
    if (folder == "reader") bytes += static_cast<char>(rng());
    CAPTURE(seed);
    used += target(bytes) ? 1 : 0;
  }
  CHECK((used > 20 && used < 1000));
}

TEST_CASE("in every format, whole or damaged, it does not matter how the bytes arrive") {
  const std::vector<std::string> samples = samples_in("reader");
  for (std::uint64_t seed = 0; seed < 10 * samples.size(); ++seed) {
    riskmin::Rng rng(seed, 1);
    const std::string& sample = samples[seed % samples.size()];
    const std::string bytes = seed < samples.size() ? sample : mutated(sample, rng);
    const auto outcome = [&](std::size_t piece) {
      const testing::Pipe pipe(bytes, piece);
      riskmin::Fit fit = riskmin::fit(
          {}, riskmin::read(pipe.descriptor(), "pipe", {.skip_bad_rows = seed % 2 == 1}));
      fit.seconds = 0;
      return fit;
    };
    CAPTURE(seed);
    const riskmin::Fit whole = outcome(1 << 20);
    CHECK((whole.usable() || seed >= samples.size()));
    const riskmin::Fit trickled = outcome(1);
    CHECK(trickled.status == whole.status);
    // How much a library gives out before it notices damage is its own affair.
    if (!testing::contains(whole.message, "data is damaged"))
      CHECK(trickled.json() == whole.json());
  }
}
