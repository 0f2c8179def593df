#include "lib/api/class_weights.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace riskmin::detail {
namespace {

/// The weight of each class in the rows below `end`. A proportion is a part of both of its classes.
std::vector<double> class_totals(const RowSource& source, std::uint64_t end) {
  std::vector<double> totals(std::max<std::size_t>(2, source.shape().classes));
  Tile tile;
  for (std::uint64_t at = 0; at < end; at += kTileRows) {
    load_consecutive(source, at, end, tile);
    for (std::size_t i = 0; i < tile.count; ++i) {
      const double upper = std::ceil(tile.labels[i]);
      const double rest = upper - tile.labels[i];
      totals[static_cast<std::size_t>(upper)] += (1 - rest) * tile.weight(i);
      totals[0] += rest * tile.weight(i);
    }
  }
  return totals;
}

}  // namespace

std::vector<ClassWeight> balancing_weights(const RunSettings& settings, const RowSource& source,
                                           std::uint64_t end) {
  const std::vector<std::string> classes = source.describe().classes;
  std::vector<double> totals(classes.size());
  for (const auto& own : from_all_shards(settings, [&] { return class_totals(source, end); })) {
    for (std::size_t k = 0; k < totals.size(); ++k) totals[k] += own[k];
  }
  const auto met = static_cast<double>(std::ssize(totals) - std::ranges::count(totals, 0.0));
  const double each = std::reduce(totals.begin(), totals.end()) / met;
  std::vector<ClassWeight> weights;
  for (const std::size_t k : label_order(classes)) {
    if (totals[k] > 0) weights.push_back({classes[k], each / totals[k]});
  }
  return weights;
}

ClassWeightedRows::ClassWeightedRows(RowSource& source, std::vector<ClassWeight> weights)
    : ForwardedRows(source), weights_(std::move(weights)) {
  follow_classes();
  const std::optional<std::uint64_t> rows = source.population();
  if (!rows) return;
  // A file that was cut short has a graver thing to say.
  if (!unmatched_.empty() && classes_ > 0 && !source.describe().cut_short)
    throw std::invalid_argument(unmatched_);
  const std::vector<double> totals = class_totals(source, *rows);
  total_weight_ = std::inner_product(totals.begin(), totals.end(), factors_.begin(), 0.0);
}

void ClassWeightedRows::follow_classes() {
  if (!factors_.empty() && classes_ == source_.shape().classes) return;
  classes_ = source_.shape().classes;
  const std::vector<std::string> names = source_.describe().classes;
  const auto value_of = [](const std::string& name) { return Label::parse(name).value(); };
  factors_.assign(std::max<std::size_t>(2, classes_), 1);
  unmatched_.clear();
  for (const auto& [label, weight] : weights_) {
    const auto found = std::ranges::find(names, value_of(label), value_of);
    if (found != names.end()) {
      factors_[static_cast<std::size_t>(found - names.begin())] = weight;
      continue;
    }
    constexpr std::size_t kListedLabels = 10;
    unmatched_ = fmt::format(
        "there is a class weight for the label '{}', and no row has it; the labels are '{}'", label,
        fmt::join(std::span(names).first(std::min(kListedLabels, names.size())), "', '"));
  }
}

Filled ClassWeightedRows::fill(std::uint64_t end, std::size_t budget, const KeepReading& keep) {
  Filled filled = source_.fill(end, budget, keep);
  follow_classes();
  return filled;
}

void ClassWeightedRows::agree() {
  source_.agree();
  follow_classes();
}

void ClassWeightedRows::load(SampleIds ids, std::uint64_t seed, Tile& tile) const {
  source_.load(ids, seed, tile);
  for (std::size_t i = 0; i < tile.count; ++i) {
    double& label = tile.labels[i];
    double factor = factors_[static_cast<std::size_t>(label)];
    if (label > 0 && label < 1) {
      factor += label * (factors_[1] - factor);
      if (factor > 0) label = std::min(1.0, label * factors_[1] / factor);
    }
    tile.weights[i] = tile.weight(i) * factor;
  }
  tile.weighted = true;
}

RowShape ClassWeightedRows::shape() const {
  RowShape shape = source_.shape();
  shape.weighted = true;
  return shape;
}

std::vector<std::string> ClassWeightedRows::warnings() const {
  std::vector<std::string> all = source_.warnings();
  if (!unmatched_.empty()) all.push_back(unmatched_);
  return all;
}

}  // namespace riskmin::detail
