// The model's long lists, which are written and read without the JSON library.

#include <cmath>
#include <limits>

#include "lib/samples/schema.hpp"
#include "riskmin/detail/in_memory.hpp"
#include "riskmin/riskmin.hpp"
#include "tests/support.hpp"

namespace {

/// Of a hashed table. It has enough weights to be written on several threads.
riskmin::Fit compact_hashed_model(const std::vector<std::string>& keys, std::size_t size = 70'000) {
  riskmin::detail::Schema schema{
      .format = riskmin::Format::csv, .hash_bits = 22, .keys = keys, .width = 3 * size};
  riskmin::Fit fit;
  fit.model = {.loss = riskmin::Loss::squared, .l2 = 1};
  fit.features = keys;
  fit.intercept = {0.5};
  fit.weights = {0, -3, 1e15, 1e16, 1e-5, -std::numeric_limits<double>::max(), 5e-324};
  while (fit.weights.size() < size)
    fit.weights.push_back(std::tan(static_cast<double>(fit.weights.size())));
  for (std::size_t j = 0; j < size; ++j)
    schema.indices.push_back(static_cast<std::int32_t>(j < keys.size() ? j : 3 * j));
  fit.schema = std::make_shared<riskmin::detail::Schema>(std::move(schema));
  return fit;
}

std::string replaced_once(std::string text, std::string_view old, std::string_view by) {
  return text.replace(text.find(old), old.size(), by);
}

}  // namespace

TEST_CASE("a long model has the same bytes on any threads, and reads back with spaces or without") {
  const riskmin::Fit fit =
      compact_hashed_model({"gr\xC3\xB6\xC3\x9F"
                            "e\t",
                            R"(a","#1)", "7"});
  std::string text;
  testing::with_threads(1, [&] { text = fit.json(); });
  testing::with_threads(4, [&] { CHECK((fit.json() == text)); });
  CHECK(testing::contains(text, R"(e\t","a\",\"#1","7","#6","#9",)"));
  CHECK(testing::contains(text, "[0.0,-3.0,1000000000000000.0,1e+16,1e-05,"));
  // With the space, the JSON library reads all of it.
  for (const std::string& json : {text, replaced_once(text, R"("weights":)", R"("weights": )")}) {
    const riskmin::Fit loaded = riskmin::detail::parse_model(json, "text");
    CHECK((loaded.weights == fit.weights && loaded.schema->indices == fit.schema->indices));
    REQUIRE(loaded.features.size() == fit.weights.size());
    CHECK(loaded.features[1] == fit.features[1]);
    CHECK(loaded.features.back() == fit.feature_name(fit.feature_count() - 1));
    CHECK((loaded.json() == text));
    const riskmin::Fit lean = riskmin::detail::load_for_prediction(testing::TempFile(json).path());
    CHECK((lean.features == fit.features && lean.json() == text));
  }
}

TEST_CASE("damage within a long list is located, and another member's list is not taken for one") {
  const riskmin::Fit fit = compact_hashed_model({}, 10);
  const std::string text = fit.json();
  const auto refusal = [](const std::string& json) {
    return testing::thrown_by([&] { riskmin::detail::parse_model(json, "text"); });
  };
  for (const std::string_view place : {"-3.0,", R"("#9",)", "24,"}) {
    const std::string damaged = replaced_once(text, place, std::string(place) + "?");
    CHECK(testing::contains(refusal(damaged), "at byte " + std::to_string(damaged.find('?') + 1)));
  }
  CHECK(testing::contains(refusal(replaced_once(text, "-3.0,", "")), "differ in number"));
  CHECK(testing::contains(refusal(replaced_once(text, "-3.0", "null")), "not a number"));
  const std::string noted =
      replaced_once(text, "{", R"({"note":{"of":["1"],"weights":[1],"indices":[2]},)");
  CHECK(riskmin::detail::parse_model(noted, "text").json() == text);
}

TEST_CASE("a fit without its numbered names saves, reports and predicts as one that has them") {
  const riskmin::ReadOptions reading{.hash_bits = GENERATE(0, 10)};
  const testing::TempFile file(testing::sample_text(200, 30));
  const riskmin::Rows rows = riskmin::read(file.path(), reading);
  riskmin::Options options{.compact = GENERATE(false, true)};
  const riskmin::Fit named = riskmin::fit({}, rows, options);
  options.names_all_features = false;
  riskmin::Fit lean = riskmin::fit({}, rows, options);
  lean.seconds = named.seconds;
  CHECK((lean.features.empty() && lean.feature_count() == named.features.size()));
  CHECK((lean.json() == named.json() && lean.report() == named.report()));
  const auto loss = [&](const riskmin::Fit& fit) { return predict(fit, rows, [](auto) {}).loss; };
  CHECK(loss(lean) == loss(named));
  CHECK_THROWS_AS(lean.feature_name(lean.feature_count()), std::out_of_range);
}
