#include "streams/generated_rows.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

namespace riskmin {
namespace detail {

GeneratedRows::GeneratedRows(std::size_t features, Targets natural,
                             std::vector<std::string> classes)
    : features_(features), natural_(natural), classes_(std::move(classes)) {
  if (features == 0) throw std::invalid_argument("features must be at least 1");
}

Targets GeneratedRows::open(const RowRequest& request) {
  targets_ = request.targets == Targets::automatic ? natural_ : request.targets;
  if (targets_ == Targets::automatic) {
    throw std::invalid_argument("rows from generate_rows need a loss to be named");
  }
  return targets_;
}

RowShape GeneratedRows::shape() const {
  return {.columns = features_, .row_size = features_, .classes = classes_.size(), .dense = true};
}

double GeneratedRows::code(double label, std::uint64_t id) const {
  const auto classes = static_cast<double>(classes_.size());
  const bool sign_only =
      targets_ == Targets::two_classes || (are_classes(targets_) && classes == 2);
  if (sign_only && !std::isnan(label)) return label > 0 ? 1 : 0;
  if (are_classes(targets_) ? label >= 0 && label < classes && label == std::floor(label)
                            : fault_of_number(label, targets_) == nullptr) {
    return label;
  }
  throw Halt(Status::bad_input, fmt::format("sample {}: the loss takes no label {}", id, label));
}

void GeneratedRows::load(SampleIds ids, std::uint64_t seed, Tile& tile) const {
  tile.weighted = false;
  tile.extras = {};
  draw(ids, seed, tile.own_dense(ids.size(), features_), tile.labels.data());
  if (targets_ == Targets::numbers) return;
  for (std::size_t i = 0; i < ids.size(); ++i) tile.labels[i] = code(tile.labels[i], ids[i]);
}

RowDescription GeneratedRows::describe() const {
  RowDescription description{.columns = features_};
  if (are_classes(targets_)) description.classes = classes_;
  if (targets_ == Targets::two_classes) description.classes.resize(2);
  return description;
}

namespace {

using Draw = std::function<double(Rng&, std::span<double>)>;

class DrawnRows final : public GeneratedRows {
 public:
  DrawnRows(std::size_t features, Draw draw, std::vector<std::string> classes)
      : GeneratedRows(features, Targets::automatic, std::move(classes)), draw_(std::move(draw)) {}

 private:
  void draw(SampleIds ids, std::uint64_t seed, double* features, double* labels) const override {
    std::fill_n(features, ids.size() * width(), 0.0);
    for (std::size_t i = 0; i < ids.size(); ++i) {
      Rng rng(seed, ids[i]);
      labels[i] = draw_(rng, {features + (i * width()), width()});
    }
  }

  Draw draw_;
};

}  // namespace
}  // namespace detail

Rows generate_rows(std::size_t features, detail::Draw draw, std::size_t classes) {
  if (classes < 2) throw std::invalid_argument("classes must be at least 2");
  std::vector<std::string> names;
  names.reserve(classes);
  for (std::size_t k = 0; k < classes; ++k) names.push_back(std::to_string(k));
  return Rows(std::make_shared<detail::DrawnRows>(features, std::move(draw), std::move(names)));
}

}  // namespace riskmin
