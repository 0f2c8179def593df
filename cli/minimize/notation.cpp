#include "cli/minimize/notation.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <stdexcept>

namespace riskmin::cli {
namespace {

bool take_prefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

template <class Number>
std::optional<Number> take_number(std::string_view& text) {
  Number value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc()) return std::nullopt;
  text = {end, text.end()};
  return value;
}

/// The number in a name such as x2, if the text begins with one.
std::optional<std::size_t> take_variable(std::string_view& text) {
  std::string_view rest = text;
  const auto number = take_prefix(rest, "x") ? take_number<std::size_t>(rest) : std::nullopt;
  if (number) text = rest;
  return number;
}

std::size_t existing(std::size_t number, std::size_t variables) {
  if (number >= 1 && number <= variables) return number;
  throw std::invalid_argument(fmt::format(
      "there is no x{}: the last variable that --start gives is x{}", number, variables));
}

/// Adds a sum of terms to the coefficients, whose first entry is the constant.
bool take_sum(std::string_view& text, double side, std::vector<double>& coefficients) {
  for (bool first = true; first || text.starts_with('+') || text.starts_with('-'); first = false) {
    const double sign = take_prefix(text, "-") ? -side : side;
    if (sign == side) take_prefix(text, "+");
    const auto factor = take_number<double>(text);
    const bool times = factor && take_prefix(text, "*");
    const auto variable = take_variable(text);
    if (!variable && (times || !factor)) return false;
    coefficients[variable ? existing(*variable, coefficients.size() - 1) : 0] +=
        sign * factor.value_or(1);
  }
  return true;
}

}  // namespace

std::optional<std::vector<double>> numbers_in(std::string_view text) {
  constexpr std::string_view kSeparators = ",; \t";
  std::vector<double> numbers;
  while (true) {
    text.remove_prefix(std::min(text.size(), text.find_first_not_of(kSeparators)));
    if (text.empty()) return numbers;
    if (!text.starts_with("+-")) take_prefix(text, "+");
    const auto number = take_number<double>(text);
    if (!number || (!text.empty() && kSeparators.find(text.front()) == std::string_view::npos))
      return std::nullopt;
    numbers.push_back(*number);
  }
}

std::vector<int> integrality_of(const std::vector<std::string>& names, std::size_t variables) {
  std::vector<int> kinds(names.empty() ? 0 : variables);
  for (const std::string& name : names) {
    std::string_view rest = name;
    if (const auto number = take_variable(rest); number && rest.empty()) {
      kinds[existing(*number, variables) - 1] = 1;
    } else if (name == "all") {
      std::ranges::fill(kinds, 1);
    } else {
      throw std::invalid_argument(
          fmt::format("--integer takes names such as x2, or all, and not '{}'", name));
    }
  }
  return kinds;
}

LinearConstraint linear_constraint_of(std::string_view text, std::size_t variables) {
  std::string compact(text);
  std::erase(compact, ' ');
  std::string_view rest = compact;
  std::vector<double> terms(1 + variables);
  const bool has_left = take_sum(rest, 1, terms);
  const bool at_most = take_prefix(rest, "<=");
  const bool at_least = !at_most && take_prefix(rest, ">=");
  const bool compares = at_most || at_least || take_prefix(rest, "==") || take_prefix(rest, "=");
  if (!has_left || !compares || !take_sum(rest, -1, terms) || !rest.empty()) {
    throw std::invalid_argument(fmt::format(
        "'{}' is not a linear constraint such as '2*x1 + x2 <= 10', with <=, >= or =", text));
  }
  LinearConstraint constraint{{terms.begin() + 1, terms.end()}};
  if (!at_most) constraint.lower = -terms.front();
  if (!at_least) constraint.upper = -terms.front();
  return constraint;
}

// Other braces stay as they are, since a script may be among the arguments.
Arguments::Arguments(const std::vector<std::string>& given, std::size_t variables) {
  std::vector<bool> used(1 + variables);
  for (std::string_view rest : given) {
    std::vector<Piece>& pieces = pieces_.emplace_back(1);
    while (!rest.empty()) {
      std::string_view inside = rest;
      const bool opens = take_prefix(inside, "{");
      const bool seed = opens && take_prefix(inside, "seed");
      const auto number = opens && !seed ? take_variable(inside) : std::nullopt;
      if ((seed || number) && take_prefix(inside, "}")) {
        const std::size_t place = number ? existing(*number, variables) : 0;
        pieces.back().place = place;
        used[place] = true;
        pieces.emplace_back();
        rest = inside;
      } else {
        pieces.back().text += rest.front();
        rest.remove_prefix(1);
      }
    }
  }
  if (std::ranges::count(used, true) == (used.front() ? 1 : 0))
    throw std::invalid_argument("the program gets no variable: put {x1} among its arguments");
  for (std::size_t place = 0; place <= variables; ++place) {
    if (!used[place]) unused_.push_back(place == 0 ? "{seed}" : fmt::format("{{x{}}}", place));
  }
}

std::vector<std::string> Arguments::filled(std::span<const double> x, std::uint64_t seed) const {
  std::vector<std::string> arguments;
  for (const std::vector<Piece>& pieces : pieces_) {
    std::string& argument = arguments.emplace_back();
    for (const auto& [text, place] : pieces) {
      argument += text;
      if (place) argument += *place == 0 ? std::to_string(seed) : text_of(x[*place - 1]);
    }
  }
  return arguments;
}

std::string text_of(double value) {
  constexpr double kLargestWhole = 0x1p63;
  if (value == std::floor(value) && std::abs(value) < kLargestWhole)
    return std::to_string(static_cast<std::int64_t>(value));
  return fmt::format("{}", value);
}

}  // namespace riskmin::cli
