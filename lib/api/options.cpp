#include "riskmin/options.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "riskmin/linear_model.hpp"
#include "riskmin/read.hpp"

namespace riskmin {
namespace {

void require(bool holds, std::string_view name, double value, std::string_view rule) {
  if (!holds || !std::isfinite(value)) {
    throw std::invalid_argument(fmt::format("{} must be {}, not {}", name, rule, value));
  }
}

void require_positive(std::string_view name, std::optional<double> value) {
  if (value) require(*value > 0, name, *value, "positive");
}

void require_at_least(std::string_view name, std::optional<double> value, double least) {
  if (value) require(*value >= least, name, *value, fmt::format("at least {}", least));
}

void require_fraction(std::string_view name, double value) {
  require(value > 0 && value < 1, name, value, "between 0 and 1");
}

}  // namespace

void Options::validate() const {
  require_at_least("tolerance", tolerance, 0);
  require_at_least("max_samples", max_samples, 2);
  require_at_least("max_calls", max_calls, 2);
  if (cvar) require_fraction("cvar", *cvar);
  require_at_least("variance_weight", variance_weight, 0);
  if (cvar && variance_weight > 0)
    throw std::invalid_argument("cvar and variance_weight cannot be combined");
  for (const double limit : mean_at_most) require(true, "mean_at_most", limit, "finite");
  for (const int kind : integrality) require(kind == 0 || kind == 1, "integrality", kind, "0 or 1");
  require_positive("max_epochs", max_epochs);
  require_positive("max_seconds", max_seconds);
  require_at_least("memory", memory, 1024);
  require_at_least("half_life", half_life, 1);
  require_positive("save_seconds", save_seconds);
  if (half_life && method != Method::pooled)
    throw std::invalid_argument("half_life needs the pooled method");
  require_positive("step", paper.step);
  require_positive("theta", paper.theta);
  require_positive("nu", paper.nu);
  require_at_least("window", paper.window, 1);
  require_fraction("gamma", paper.gamma);
  require(paper.eta > 1, "eta", paper.eta, "above 1");
  require_positive("lipschitz", paper.lipschitz);
  require_at_least("initial_batch", paper.initial_batch, 2);
}

void LinearModel::validate() const {
  require_at_least("l2", l2, 0);
  if (l2 && choose_l2) throw std::invalid_argument("l2 cannot be both given and chosen");
  require_at_least("l1", l1, 0);
  require_positive("huber_delta", huber_delta);
  require_fraction("quantile", quantile);
  require(tweedie_power >= 1 && tweedie_power <= 2, "tweedie_power", tweedie_power, "from 1 to 2");
  if (l1 > 0 && choose_l1) throw std::invalid_argument("l1 cannot be both given and chosen");
  for (const ClassWeight& one : class_weights) require_at_least("a class weight", one.weight, 0);
  if (balance_classes && !class_weights.empty())
    throw std::invalid_argument("class weights cannot be both given and balanced");
  if (warm_start && !start.empty())
    throw std::invalid_argument("start and warm_start cannot be combined");
  for (const double weight : start) require(true, "start", weight, "finite");
}

void ReadOptions::validate() const {
  require(hash_bits >= 0 && hash_bits <= 24, "hash_bits", hash_bits, "from 0 to 24");
  if (format == Format::float64 || format == Format::float32) {
    require_at_least("columns", columns, 1);
  } else if (columns > 0) {
    throw std::invalid_argument("columns is for the raw formats, float64 and float32");
  }
  if (hash_names > 0 && hash_bits == 0) throw std::invalid_argument("hash_names needs hash_bits");
  for (const std::string& pair : interactions) {
    if (pair == "all" || pair.find(':') != std::string::npos) continue;
    throw std::invalid_argument(
        fmt::format("an interaction is two names with a colon, or all, and not '{}'", pair));
  }
  if (decimal && decimal != '.' && decimal != ',')
    throw std::invalid_argument("decimal must be '.' or ','");
  if (delimiter == '"' || delimiter == '\n' || delimiter == '\r')
    throw std::invalid_argument("delimiter cannot be a quote or a line end");
}

}  // namespace riskmin
