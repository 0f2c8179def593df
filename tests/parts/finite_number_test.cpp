#include "lib/samples/finite_number.hpp"

#include <string>

#include "tests/support.hpp"

TEST_CASE("a number too small for a double is a zero of its sign, with any fast_float") {
  const auto text = GENERATE(as<std::string>(), "1e-400", "-1e-400", "2e-324", "1e-99999999999",
                             "0." + std::string(400, '0') + "1");
  const char* last = text.data() + text.size();
  double value = 1;
  CHECK(riskmin::detail::finite_number(text.data(), last, value) == last);
  CHECK(value == 0);
  CHECK(std::signbit(value) == text.starts_with('-'));
}

TEST_CASE("a number too large for a double is refused like a word, with any fast_float") {
  const auto text = GENERATE(as<std::string>(), "1e400", "-1e400", "inf", "nan", "x", "");
  double value = 0;
  CHECK(riskmin::detail::finite_number(text.data(), text.data() + text.size(), value) == nullptr);
}
