#pragma once

// A model's lists may have millions of items. As the JSON library's values they would take many
// times the memory of the weights and longer than the fit, so they bypass it in both directions.

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "lib/samples/archive.hpp"
#include "riskmin/linear_model.hpp"

namespace riskmin::detail::json {

// These format on all threads, and call the sink in order, on any thread.

/// With the fewest digits that read back the same. What is not finite is null.
void write_numbers(std::span<const double> numbers, const Archive::Sink& sink);
void write_indices(std::span<const std::int32_t> indices, const Archive::Sink& sink);
void write_feature_names(const Fit& fit, const Archive::Sink& sink);

/// What could be taken out of a model's text, which is so if it has no spaces between its tokens.
/// The search goes by names alone, so a reader must check that the gaps are where they belong.
struct LongLists {
  /// Each list of numbers that was taken is empty here, and one null stands for the names.
  std::string rest{};
  std::optional<std::vector<double>> weights{};
  std::optional<std::vector<double>> standard_errors{};
  std::optional<std::vector<double>> indices{};
  std::string_view names{};  ///< The last features' names, which are numbers, with their quotes.
  std::size_t name_count = 0;

  /// The text must outlive the result.
  static std::optional<LongLists> taken_from(std::string_view text);

  /// Appends those names to the others, until there are `count` in all.
  void append_names(std::vector<std::string>& features, std::size_t count) const;
};

}  // namespace riskmin::detail::json
