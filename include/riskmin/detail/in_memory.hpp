#pragma once

// Not public API: what `load` and `fit` do with a file, done with bytes in memory.

#include <cstddef>
#include <filesystem>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "riskmin/linear_model.hpp"

namespace riskmin::detail {

/// As `Fit::json`, piece by piece. The sink is called in order, but on any thread.
void write_model(const Fit& fit, const std::function<void(std::string_view)>& sink);

/// As `load`, with the names of a fit without `Options::names_all_features`.
Fit load_for_prediction(const std::filesystem::path& path);

/// The inverse of `Fit::json`. Throws as `load` does, with `name` in place of the path.
Fit parse_model(std::string_view json, const std::string& name);

/// The "input" member of a model with this many features. Throws `InputError`.
std::shared_ptr<const Schema> parse_schema(std::string_view json, std::size_t features);

/// As `fit` with `resume` and `checkpoint` naming one file, whose bytes are `checkpoint`. If that
/// is empty, the run starts from the beginning.
Fit fit_and_keep(const LinearModel& model, const Rows& rows, const Options& options,
                 std::string& checkpoint);

}  // namespace riskmin::detail
