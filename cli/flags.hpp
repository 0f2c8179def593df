#pragma once

// Kinds of flag that CLI11 does not have.

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <CLI/CLI.hpp>
#include <charconv>
#include <cmath>
#include <optional>

#include "cli/minimize/notation.hpp"
#include "riskmin/linear_model.hpp"

// The analyzer loses track of the std::function copies inside CLI11, and takes them for leaks.
// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks)
namespace riskmin::cli {

/// 1000000, 1e6, and with `units` also 1M.
inline std::uint64_t parse_count(const std::string& flag, const std::string& text, double unit) {
  const char* end = text.data() + text.size();
  std::uint64_t exact = 0;
  if (const auto whole = std::from_chars(text.data(), end, exact);
      whole.ptr == end && whole.ec == std::errc()) {
    return exact;
  }
  double value = -1;
  std::string suffix = CLI::detail::to_lower({std::from_chars(text.data(), end, value).ptr, end});
  if (unit == 1024 && suffix.ends_with('b'))
    suffix.erase(suffix.size() - (suffix.ends_with("ib") ? 2 : 1));
  const std::size_t power = suffix.size() == 1 ? std::string_view("kmgt").find(suffix) + 1 : 0;
  value *= std::pow(unit, static_cast<double>(power));
  if (unit == 1024) value = std::floor(value);
  if ((power == 0 && !suffix.empty()) || !(value >= 0 && value < 1e19) ||
      value != std::floor(value)) {
    throw CLI::ValidationError(
        flag, fmt::format("'{}' is not a whole number such as 5000, 1e6 or 64M", text));
  }
  return static_cast<std::uint64_t>(value);
}

template <class Target>
CLI::Option* add_count(CLI::App& app, const std::string& flag, Target& target,
                       const std::string& help, double unit = 1000) {
  const auto set = [&target, flag, unit](const std::string& text) {
    target = parse_count(flag, text, unit);
  };
  return app.add_option_function<std::string>(flag, set, help)->type_name("N");
}

template <class Target>
CLI::Option* add_number(CLI::App& app, const std::string& flag, Target& target,
                        const std::string& help) {
  return app.add_option_function<double>(
                flag, [&target](double value) { target = value; }, help)
      ->type_name("X");
}

/// If it is given several times, the lists follow each other.
inline CLI::Option* add_numbers(CLI::App& app, const std::string& flag, std::vector<double>& target,
                                const std::string& help) {
  const auto set = [&target, flag](const std::vector<std::string>& lists) {
    for (const std::string& text : lists) {
      const auto numbers = numbers_in(text);
      if (!numbers || numbers->empty())
        throw CLI::ValidationError(
            flag, fmt::format("'{}' is not a list of numbers such as 10,0.5", text));
      target.insert(target.end(), numbers->begin(), numbers->end());
    }
  };
  return app.add_option_function<std::vector<std::string>>(flag, set, help)
      ->allow_extra_args(false)
      ->take_all()
      ->type_name("X,...");
}

template <class Value>
void add_choice(CLI::App& app, const std::string& flag, Value& target,
                const std::vector<std::pair<std::string, Value>>& choices,
                const std::string& help) {
  std::vector<std::string> names;
  names.reserve(choices.size());
  for (const auto& choice : choices) names.push_back(choice.first);
  const auto set = [&target, flag, choices, names](const std::string& text) {
    const auto found = std::ranges::find(names, text);
    if (found == names.end()) {
      throw CLI::ValidationError(
          flag, fmt::format("'{}' is not one of {}", text, fmt::join(names, ", ")));
    }
    target = choices[static_cast<std::size_t>(found - names.begin())].second;
  };
  app.add_option_function<std::string>(flag, set, help)
      ->type_name(fmt::format("{}", fmt::join(names, "|")));
}

/// A number, or auto.
template <class Target>
void add_penalty(CLI::App& app, const std::string& flag, Target& target, bool& chosen,
                 const std::string& help) {
  const auto set = [&target, &chosen, flag](const std::string& text) {
    double value = 0;
    chosen = text == "auto";
    if (!chosen && !CLI::detail::lexical_cast(text, value))
      throw CLI::ValidationError(flag, "needs a number or auto");
    target = chosen ? Target() : Target(value);
  };
  app.add_option_function<std::string>(flag, set, help)->type_name("X|auto");
}

/// A label may itself have commas and equals signs, so an entry ends only at a number.
inline std::vector<ClassWeight> parse_class_weights(const std::string& flag,
                                                    const std::string& text) {
  std::vector<ClassWeight> weights;
  std::size_t begin = 0;
  for (std::size_t sign = text.find('='); sign != std::string::npos;
       sign = text.find('=', sign + 1)) {
    const std::size_t end = std::min(text.find(',', sign), text.size());
    double weight = 0;
    if (sign == begin || end == sign + 1 ||
        !CLI::detail::lexical_cast(text.substr(sign + 1, end - sign - 1), weight))
      continue;
    weights.push_back({CLI::detail::trim_copy(text.substr(begin, sign - begin)), weight});
    begin = end + 1;
  }
  if (begin <= text.size())
    throw CLI::ValidationError(
        flag, fmt::format("'{}' is not balanced, or a list such as yes=5,no=1", text));
  return weights;
}

inline void add_threads(CLI::App& app, int& threads) {
  app.add_option("--threads", threads, "Default: all cores. Never changes the result")
      ->check(CLI::Range(1, 4096).description(""))
      ->type_name("N");
}

inline void add_character(CLI::App& app, const std::string& flag, std::optional<char>& target,
                          const std::string& help) {
  const auto set = [&target, flag](const std::string& text) {
    const bool tab = text == "tab" || text == "\\t";
    if (text.size() != 1 && !tab) throw CLI::ValidationError(flag, "needs one character, or tab");
    target = tab ? '\t' : text.front();
  };
  app.add_option_function<std::string>(flag, set, help)->type_name("C");
}

inline CLI::Option* add_names(CLI::App& app, const std::string& flag,
                              std::vector<std::string>& target, const std::string& help) {
  return app.add_option(flag, target, help)
      ->delimiter(',')
      ->allow_extra_args(false)
      ->take_all()
      ->type_name("NAME,...");
}

}  // namespace riskmin::cli
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)
