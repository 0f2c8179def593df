#include "riskmin/read.hpp"
#include "tests/support.hpp"

namespace {

using riskmin::Loss;
using riskmin::Status;
using testing::contains;
using Names = std::vector<std::string>;

riskmin::Fit fit_file(std::string_view text, Loss loss = Loss::automatic) {
  return riskmin::fit({.loss = loss}, riskmin::read(testing::TempFile(text).path()));
}

}  // namespace

TEST_CASE("LIBSVM as people write it gives the clean file's result") {
  const auto clean = fit_file("1 1:0.5 3:2\n-1 2:1\n-1\n1 1:-1 2:4\n");
  const std::string variant =
      GENERATE("+1 1:+.5 3:2e0\r\n-1.0\t2:1 \r\n-1\r\n1.0 1:-1 2:4",
               "# title\n1 qid:7 3:2 1:0.5 # note\n\n  -1 qid:7 2:1\n-1 #\n1 2:4 1:-1\n\n");
  const auto other = fit_file(variant);
  CHECK(other.weights == clean.weights);
  CHECK(other.features == Names{"1", "2", "3"});
  CHECK(other.labels == Names{"-1", "1"});
  CHECK(fit_file("1 0:1\n-1 1:1\n").features == Names{"0", "1"});
}

TEST_CASE("a malformed line is named, and the rows before it are kept") {
  const auto [line, cause] = GENERATE(
      table<std::string, std::string>({{"1 2:x", "'2:x' has a value that is not a finite number"},
                                       {"1 2:nan", "not a finite number"},
                                       {"1 2:1e999", "not a finite number"},
                                       {"1 2:", "not a finite number"},
                                       {"1 2:1,5", "not a finite number"},
                                       {"1 -2:1", "'-2:1' is not index:value"},
                                       {"1 7", "is not index:value"},
                                       {"1 2:1 2:3", "index 2 occurs twice"},
                                       {"1 99999999999999999999:1", "above the limit"},
                                       {"3:1 4:1", "where a label should be"},
                                       {"2 1:1", "a third label '2'"}}));
  const std::string before = testing::sample_text(9000, 4);
  const std::string text = before + "\n" + line + "\n" + before;
  const riskmin::LinearModel model{.loss = Loss::logistic};
  const auto piped = riskmin::fit(model, testing::Pipe(text).rows());
  for (const auto& result : {piped, fit_file(text, Loss::logistic)}) {
    CAPTURE(result.message);
    CHECK(result.status == Status::bad_input);
    CHECK((contains(result.message, "line 9002: ") && contains(result.message, cause)));
  }
  CHECK(piped.weights == riskmin::fit(model, testing::Pipe(before).rows()).weights);
}

TEST_CASE("the positive class is the label that sorts last, whenever it is first seen") {
  const auto [low, high] =
      GENERATE(table<std::string, std::string>({{"0", "1"}, {"9", "10"}, {"ham", "spam"}}));
  std::string text;
  for (int i = 0; i < 1500; ++i) text += high + " 1:1\n";
  for (int i = 0; i < 3000; ++i) text += (i % 2 == 0 ? low + " 1:-1\n" : high + " 1:1\n");
  for (const auto& result : {riskmin::fit({}, testing::Pipe(text).rows()), fit_file(text)}) {
    CHECK(result.labels == Names{low, high});
    CHECK(result.weights.at(0) > 0);
  }
}

TEST_CASE("all of a file's labels choose its loss") {
  std::string text = testing::sample_text(2000, 3);
  CHECK(fit_file(text).model.loss == Loss::logistic);
  const auto result = fit_file(text + "0.25 1:1\n");
  CHECK((result.model.loss == Loss::squared && result.usable()));
}

TEST_CASE("rows with no features at all, with and without an intercept") {
  const riskmin::Options options{.method =
                                     GENERATE(riskmin::Method::pooled, riskmin::Method::norm)};
  const bool intercept = GENERATE(true, false);
  const std::string text = "3\n5\n3\n5\n";
  const riskmin::LinearModel model{.loss = Loss::squared, .fit_intercept = intercept};
  const auto result = riskmin::fit(model, riskmin::read(testing::TempFile(text).path()), options);
  CHECK(std::abs(result.objective - (intercept ? 0.5 : 8.5)) < 1e-6);
  CHECK(
      riskmin::fit(model, testing::Pipe(text + "4 2:1\n1 1:1\n").rows(), options).weights.size() ==
      2);
}

TEST_CASE("a label that is missing, or only a no-break space, leaves its row out") {
  const auto result = fit_file("1 1:1\n? 1:2\n\xA0 1:3\n-1 1:-1\n");
  CHECK((result.samples == 2 && result.skipped_rows == 2));
}

TEST_CASE("missing, empty and silent input") {
  CHECK(contains(testing::thrown_by([] { riskmin::read("/no/such/file"); }), "/no/such/file"));
  CHECK(fit_file("").status == Status::no_data);
  CHECK(riskmin::fit({}, testing::Pipe("\n# nothing\n").rows()).status == Status::no_data);
  const testing::TempFile file(testing::sample_text(50, 3));
  CHECK(riskmin::fit({}, riskmin::read(file.path()), {.max_seconds = 1e-9}).status ==
        Status::max_seconds);
  const testing::Pipe silent(testing::sample_text(50, 3), 100, true);
  const auto result = riskmin::fit({}, silent.rows(), {.max_seconds = 0.3});
  CHECK(result.status == Status::max_seconds);
}
