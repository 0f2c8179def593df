#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>

#include "riskmin/predict.hpp"
#include "riskmin/read.hpp"
#include "tests/support.hpp"

namespace {

/// Of any length around the quick path's limits, with zeros, signs and the odd exponent.
std::string spelling(riskmin::Rng& rng) {
  const auto digits = [&](std::uint64_t count) {
    std::string text;
    while (text.size() < count) text += static_cast<char>('0' + (rng() % 3 == 0 ? 0 : rng() % 10));
    return text;
  };
  std::string text = rng() % 2 == 0 ? "-" : "";
  text += digits(rng() % 2 == 0 ? 1 : 1 + (rng() % 18));
  if (rng() % 4 > 0) text += "." + digits(rng() % 19);
  return rng() % 20 == 0 ? text + "e-7" : text;
}

}  // namespace

TEST_CASE("numbers are read to the bit, as the C library reads them") {
  const bool table = GENERATE(false, true);
  riskmin::Rng rng(5, 0);
  std::string text = table ? "1,label\n" : "";
  std::vector<double> expected;
  while (expected.size() < 30'000) {
    const std::string number = spelling(rng);
    text += table ? number + ",1\n" : fmt::format("1 1:{}\n", number);
    expected.push_back(std::strtod(number.c_str(), nullptr));
  }
  riskmin::Fit identity = riskmin::fit({.loss = riskmin::Loss::squared},
                                       riskmin::read(testing::TempFile("1 1:1\n2 1:3\n").path()));
  identity.weights = {1};
  identity.intercept = {0};
  std::vector<double> found;
  predict(identity, riskmin::read(testing::TempFile(text).path()), [&](auto predictions) {
    for (const riskmin::Prediction& prediction : predictions) found.push_back(prediction.value);
  });
  REQUIRE(found.size() == expected.size());
  const auto wrong = std::ranges::mismatch(found, expected).in1 - found.begin();
  CHECK(wrong == std::ssize(found));
}
