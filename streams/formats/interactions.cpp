#include "streams/formats/interactions.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <stdexcept>

#include "streams/formats/formats.hpp"
#include "streams/formats/roles.hpp"

namespace riskmin::detail {
namespace {

/// Their pairs still get a field each.
constexpr std::ptrdiff_t kMostInAllPairs = 300;

const Column& factor_named(const Schema& schema, const std::string& name) {
  return schema.columns[schema.format == Format::vw ? find_namespace(schema.columns, name)
                                                    : find_column(schema.columns, name)];
}

void require_features(const Column& column, Format format) {
  if (column.gives_features()) return;
  const char* cause = column.role == Role::label ? "is the label"
                      : column.weighs()          ? "holds the weights"
                      : column.adds_to_margin()  ? "is added to the margin"
                      : format == Format::vw     ? "is ignored"
                                                 : "is left out; to use it, name it as categorical";
  throw std::invalid_argument(fmt::format("'{}' {}", excerpt(column.name), cause));
}

/// A column's name may have colons of its own, so each colon is tried.
Interaction pair_named(const Schema& schema, const std::string& text) {
  std::string cause;
  for (std::size_t cut = text.find(':'); cut != std::string::npos; cut = text.find(':', cut + 1)) {
    try {
      const Column& first = factor_named(schema, text.substr(0, cut));
      const Column& second = factor_named(schema, text.substr(cut + 1));
      require_features(first, schema.format);
      require_features(second, schema.format);
      return {first.name, second.name};
    } catch (const std::invalid_argument& error) {
      if (cause.empty()) cause = error.what();
    }
  }
  if (std::ranges::count(text, ':') > 1) cause = "it takes two names, and " + cause;
  throw std::invalid_argument(fmt::format("the interaction '{}': {}", excerpt(text), cause));
}

}  // namespace

void resolve_interactions(const std::vector<std::string>& wanted, Schema& schema) {
  if (wanted.empty()) return;
  if (!schema.has_fields()) {
    throw std::invalid_argument(fmt::format(
        "interactions are for tables, JSON Lines and Vowpal Wabbit's text, and the data is {}",
        schema.format == Format::libsvm ? "LIBSVM text" : "binary rows"));
  }
  schema.all_pairs = std::ranges::count(wanted, "all") > 0;
  const auto sources = std::ranges::count_if(schema.columns, &Column::gives_features);
  if (schema.all_pairs && sources > kMostInAllPairs) {
    throw std::invalid_argument(
        fmt::format("all pairs are taken of at most {} columns or namespaces, and the data has {}",
                    kMostInAllPairs, sources));
  }
  for (const std::string& text : wanted) {
    if (text == "all") continue;
    Interaction pair = pair_named(schema, text);
    const auto same = [&](const Interaction& other) {
      return std::minmax(other.first, other.second) == std::minmax(pair.first, pair.second);
    };
    const bool among_all = schema.all_pairs && pair.first != pair.second;
    if (!among_all && std::ranges::none_of(schema.interactions, same))
      schema.interactions.push_back(std::move(pair));
  }
}

}  // namespace riskmin::detail
