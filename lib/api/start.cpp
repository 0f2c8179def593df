#include "lib/api/start.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <unordered_map>

#include "lib/api/features.hpp"

namespace riskmin::detail {
namespace {

void take_listed(const std::vector<double>& weights, const Layout& layout,
                 const FeatureList& features, std::vector<double>& x) {
  if (weights.size() != features.size() * layout.outputs) {
    throw std::invalid_argument(fmt::format("start has {} weights, but the model has {}",
                                            weights.size(), features.size() * layout.outputs));
  }
  for (std::size_t i = 0; i < weights.size(); ++i) {
    const std::size_t column = features.place(i % features.size()).value();
    x[layout.offset() + (column * layout.outputs) + (i / features.size())] = weights[i];
  }
}

/// Where one of the solver's outputs finds its weights in an earlier model.
struct EarlierOutput {
  std::size_t output = 0;
  double sign = 0;  ///< 0 for a class that the model lacks.
};

std::vector<EarlierOutput> match_outputs(const Fit& earlier, const Layout& layout,
                                         const std::vector<std::string>& classes) {
  if ((layout.outputs > 1) != (earlier.intercept.size() > 1)) {
    throw std::invalid_argument(
        fmt::format("the warm start has the {} loss, and only one of the two is softmax",
                    to_string(earlier.model.loss)));
  }
  const auto value_of = [](const std::string& name) { return Label::parse(name).value(); };
  const auto place_of = [&](const std::string& name) {
    return static_cast<std::size_t>(std::ranges::find(earlier.labels, value_of(name), value_of) -
                                    earlier.labels.begin());
  };
  if (layout.outputs == 1) {
    // A stream may have shown its positive class first.
    const bool turned = !classes.empty() && earlier.labels.size() == 2 && place_of(classes[0]) == 1;
    return {{0, turned ? -1.0 : 1.0}};
  }
  std::vector<EarlierOutput> outputs(layout.outputs);
  for (std::size_t k = 0; k < std::min(classes.size(), outputs.size()); ++k) {
    const std::size_t place = place_of(classes[k]);
    if (place < std::min(earlier.labels.size(), earlier.intercept.size())) outputs[k] = {place, 1};
  }
  return outputs;
}

/// Returns how many of the features the earlier model has.
std::size_t take_by_name(const Fit& earlier, const Layout& layout,
                         const RowDescription& description, const FeatureList& features,
                         std::vector<double>& x) {
  const std::size_t count = earlier.feature_count();
  if (earlier.intercept.empty() || earlier.weights.size() != count * earlier.intercept.size())
    throw std::invalid_argument("the warm start holds no whole model");
  const int bits = earlier.schema ? earlier.schema->hash_bits : 0;
  if (bits != description.schema.hash_bits) {
    throw std::invalid_argument(fmt::format("the warm start has {} hash bits, and this fit has {}",
                                            bits, description.schema.hash_bits));
  }
  const std::vector<EarlierOutput> outputs = match_outputs(earlier, layout, description.classes);
  for (std::size_t k = 0; k < layout.offset(); ++k)
    x[k] = outputs[k].sign * earlier.intercept[outputs[k].output];
  std::unordered_map<std::string, std::size_t> known;
  for (std::size_t j = 0; j < count; ++j) known.emplace(earlier.feature_name(j), j);
  std::size_t matched = 0;
  for (std::size_t j = 0; j < features.size(); ++j) {
    const std::optional<std::size_t> column = features.place(j);
    const auto found = column ? known.find(features.name(j)) : known.end();
    if (!column || found == known.end()) continue;
    ++matched;
    for (std::size_t k = 0; k < layout.outputs; ++k) {
      x[layout.offset() + (*column * layout.outputs) + k] =
          outputs[k].sign * earlier.weights[(outputs[k].output * count) + found->second];
    }
  }
  return matched;
}

}  // namespace

Start start_of(const RunSettings& settings, const Layout& layout, const UsedColumns& source) {
  const LinearModel& model = settings.model.value();
  Start start{std::vector<double>(layout.size())};
  if (model.start.empty() && !model.warm_start) return start;
  RowDescription description = source.describe();
  const FeatureList features(description, source);
  if (!model.warm_start) {
    take_listed(model.start, layout, features, start.x);
  } else if (features.size() > 0 &&
             take_by_name(*model.warm_start, layout, description, features, start.x) == 0) {
    start.warning = "the warm start has none of the data's features, so they all start at 0";
  }
  for (std::size_t i = layout.offset(); model.nonnegative && i < layout.size(); ++i)
    start.x[i] = std::max(start.x[i], 0.0);
  shift_intercept(start.x, layout, settings.shifts, 1);
  return start;
}

void shift_intercept(std::vector<double>& x, const Layout& layout,
                     const std::vector<ColumnShift>& shifts, double sign) {
  for (const auto& [column, value] : shifts) {
    for (std::size_t k = 0; k < layout.outputs; ++k)
      x[k] += sign * value * x[(static_cast<std::size_t>(column + 1) * layout.outputs) + k];
  }
}

}  // namespace riskmin::detail
