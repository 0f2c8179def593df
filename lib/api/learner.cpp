#include "riskmin/learner.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "lib/api/presentation.hpp"
#include "lib/models/inverse_link.hpp"
#include "lib/run/checkpoint_file.hpp"
#include "lib/samples/column_numbers.hpp"
#include "lib/samples/sparse_row.hpp"
#include "lib/solver/filter/row_filter.hpp"

namespace riskmin {
namespace {

/// A label beyond this is no class's number, and would cost a weight for each below it.
constexpr double kMostLearnerClasses = 1 << 16;
constexpr std::int32_t kLargestLearnerIndex = std::numeric_limits<std::int32_t>::max() - 1;

LinearModel checked_for_learner(LinearModel model, std::optional<double> half_life) {
  model.validate();
  Options{.half_life = half_life}.validate();
  if (model.loss == Loss::automatic)
    throw std::invalid_argument("a learner cannot choose its loss from labels to come: name one");
  if (!model.start.empty()) throw std::invalid_argument("a learner takes no start");
  if (model.warm_start || model.nonnegative || model.choose_l1 || model.balance_classes ||
      !model.class_weights.empty()) {
    throw std::invalid_argument(
        "warm_start, nonnegative, choose_l1 and class weights are for fit, not for a learner");
  }
  return model;
}

std::size_t entries_of_row(const Row& row) {
  return std::max(row.values.size(), row.indices.size());
}

std::int32_t index_in_row(const Row& row, std::size_t entry) {
  return row.indices.empty() ? static_cast<std::int32_t>(entry) : row.indices[entry];
}

/// What is wrong with the row's features, if anything.
std::string defect_of_features(const Row& row) {
  if (!row.indices.empty() && !row.values.empty() && row.indices.size() != row.values.size())
    return fmt::format("it has {} indices and {} values", row.indices.size(), row.values.size());
  for (const std::int32_t index : row.indices) {
    if (index < 0 || index > kLargestLearnerIndex)
      return fmt::format("the index {} is out of range", index);
  }
  for (std::size_t e = 0; e < row.values.size(); ++e) {
    if (!std::isfinite(row.values[e] * row.values[e]))
      return fmt::format("feature {} is {}", index_in_row(row, e), row.values[e]);
  }
  return {};
}

std::string defect_of_label(double label, detail::Targets targets) {
  using enum detail::Targets;
  if (!std::isfinite(label * label)) return fmt::format("the label is {}", label);
  if (const char* fault = fault_of_number(label, targets))
    return fmt::format("the label {} {}", label, fault);
  if (targets == many_classes &&
      (label < 0 || label >= kMostLearnerClasses || label != std::floor(label)))
    return fmt::format("the label {} is not the number of a class", label);
  return {};
}

}  // namespace

class Learner::Impl {
 public:
  Impl(const LinearModel& model, std::optional<double> half_life, bool has_fields = false)
      : model_(checked_for_learner(model, half_life)),
        half_life_(half_life),
        has_fields_(has_fields),
        targets_(detail::targets_of(model)),
        loss_(detail::make_loss(model)),
        filter_(*loss_, {.classifies = detail::are_classes(targets_),
                         .counts = targets_ == detail::Targets::counts,
                         .log_link = detail::have_log_link(targets_),
                         .intercept = model.fit_intercept,
                         .outputs = model.loss == Loss::softmax ? 2U : 1U,
                         .has_fields = has_fields,
                         .penalty = {.l2 = model.l2, .l1 = model.l1, .learned = model.choose_l2},
                         .half_life = half_life,
                         .reports_shifts = !half_life}) {}

  /// The first row decides whether rows have fields.
  [[nodiscard]] std::unique_ptr<Impl> remade_for(bool has_fields) const {
    if (filter_.rows() > 0 || has_fields == has_fields_) return nullptr;
    return std::make_unique<Impl>(model_, half_life_, has_fields);
  }

  void predict(const Row& row, Prediction& out) const {
    if (const std::string defect = defect_of_features(row); !defect.empty())
      throw InputError("cannot predict the row: " + defect);
    thread_local std::vector<std::int32_t> columns;
    thread_local std::vector<double> margins;
    columns.resize(entries_of_row(row));
    for (const std::int32_t index : row.indices) numbers_.announce(index);
    for (std::size_t e = 0; e < columns.size(); ++e)
      columns[e] = numbers_.find(index_in_row(row, e));
    margins.resize(filter_.outputs());
    filter_.predict(columns, row.values.empty() ? nullptr : row.values.data(), margins.data());
    margins[0] += row.offset;
    out.value = loss_->predict(margins);
    out.probabilities.resize(
        detail::are_classes(targets_) ? std::max<std::size_t>(2, margins.size()) : 0);
    loss_->probabilities(margins, out.probabilities);
  }

  void learn(const Row& row, std::span<const detail::Field> fields) {
    if (row.weight == 0 || row.frequency == 0) return;
    require_learnable(row, fields);
    row_.clear();
    row_.columns.resize(entries_of_row(row));
    for (std::size_t e = 0; e < row_.columns.size(); ++e)
      row_.columns[e] = column_of(index_in_row(row, e), has_fields_ ? fields[e] : 0);
    row_.values.assign(row.values.begin(), row.values.end());
    if (!row.indices.empty() && repeats_.has_repeat(row_.columns)) {
      row_.values.resize(row_.columns.size(), 1);
      row_.columns.resize(repeats_.merge(row_.columns, row_.values.data()));
      row_.values.resize(row_.columns.size());
    }
    const bool two_classes = targets_ == detail::Targets::two_classes;
    row_.end_row(two_classes ? static_cast<double>(row.label > 0) : row.label,
                 row.weight * row.frequency);
    row_.set_extras(row.offset, row.frequency);
    try {
      filter_.learn(row_, 0);
    } catch (const detail::Halt&) {
      throw InputError(fmt::format("row {}: its margin overflows", filter_.rows()));
    }
  }

  [[nodiscard]] Fit fit() const;

  static void transfer_settings(detail::Sections& sections, LinearModel& m,
                                std::optional<double>& half_life, bool& has_fields) {
    sections("learner", 1, m.loss, m.l2, m.choose_l2, m.l1, m.fit_intercept, m.huber_delta,
             m.quantile, m.tweedie_power, half_life, has_fields);
  }

  void transfer(detail::Sections& sections) {
    transfer_settings(sections, model_, half_life_, has_fields_);
    std::vector<std::int32_t> indices = numbers_.columns();
    sections("indices", 1, indices);
    filter_.transfer(sections);
    if (!sections.reading()) return;
    for (const std::int32_t index : indices) {
      detail::Archive::require(index >= 0 && index <= kLargestLearnerIndex);
      numbers_.add(index);
    }
    const detail::Layout layout = filter_.layout();
    detail::Archive::require(numbers_.columns().size() + (layout.intercept ? 1 : 0) ==
                             layout.inputs);
  }

 private:
  void require_learnable(const Row& row, std::span<const detail::Field> fields) const {
    std::string defect = defect_of_features(row);
    if (defect.empty()) defect = defect_of_label(row.label, targets_);
    if (!(row.weight > 0) || !std::isfinite(row.weight * row.weight))
      defect = fmt::format("the weight is {}", row.weight);
    if (!(row.frequency > 0) || !std::isfinite(row.frequency))
      defect = fmt::format("the frequency is {}", row.frequency);
    if (!std::isfinite(row.offset) || (row.offset != 0 && filter_.outputs() > 1))
      defect = fmt::format("the loss takes no offset of {}", row.offset);
    if (const std::size_t wanted = has_fields_ ? entries_of_row(row) : 0; fields.size() != wanted)
      defect = fmt::format("it has {} fields and needs {}", fields.size(), wanted);
    if (!defect.empty()) throw InputError(fmt::format("row {}: {}", filter_.rows(), defect));
  }

  std::int32_t column_of(std::int32_t index, detail::Field field) {
    if (const std::int32_t known = numbers_.find(index); known >= 0) return known;
    const std::size_t column = numbers_.columns().size();
    filter_.grow(column + 1);
    filter_.set_field(column, field);
    numbers_.add(index);
    return static_cast<std::int32_t>(column);
  }

  LinearModel model_;
  std::optional<double> half_life_;
  bool has_fields_;
  detail::Targets targets_;
  std::unique_ptr<detail::MarginLoss> loss_;
  detail::RowFilter filter_;
  detail::ColumnNumbers numbers_;
  detail::RowList row_;
  detail::RepeatFinder repeats_;
};

Fit Learner::Impl::fit() const {
  Fit fit{{.status = filter_.rows() > 0 ? Status::running : Status::no_data,
           .message = filter_.rows() > 0 ? "a snapshot of a learner" : "there are no samples",
           .samples = filter_.rows(),
           .evaluations = filter_.rows()},
          model_};
  filter_.report(fit);
  const std::vector<double> x = filter_.x();
  const std::vector<detail::FieldReport> fields = filter_.fields(x);
  fit.model.l2 = model_.choose_l2 ? detail::typical_l2(fields) : filter_.given_l2();
  std::vector<std::string> names;
  for (std::size_t f = 0; has_fields_ && !fields.empty() && f <= fields.back().field; ++f)
    names.push_back(std::to_string(f));
  fit.fields = detail::named_fields(fields, names);

  detail::Schema schema{.indices = numbers_.columns()};
  std::ranges::sort(schema.indices);
  schema.width = schema.indices.empty() ? 0 : static_cast<std::size_t>(schema.indices.back()) + 1;
  const detail::Layout layout = filter_.layout();
  for (std::size_t k = 0; k < layout.outputs; ++k) {
    fit.intercept.push_back(layout.intercept ? x[k] : 0);
    for (const std::int32_t index : schema.indices) {
      const auto column = static_cast<std::size_t>(numbers_.find(index));
      fit.weights.push_back(x[layout.offset() + (column * layout.outputs) + k]);
    }
  }
  for (const std::int32_t index : schema.indices) fit.features.push_back(std::to_string(index));
  for (std::size_t k = 0;
       detail::are_classes(targets_) && k < std::max<std::size_t>(2, layout.outputs); ++k)
    fit.labels.push_back(std::to_string(k));
  fit.schema = std::make_shared<detail::Schema>(std::move(schema));
  return fit;
}

Learner::Learner(const LinearModel& model, std::optional<double> half_life)
    : impl_(std::make_unique<Impl>(model, half_life)) {}
Learner::Learner(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Learner::Learner(Learner&& other) noexcept = default;
Learner& Learner::operator=(Learner&& other) noexcept = default;
Learner::~Learner() = default;

Prediction Learner::predict(const Row& row) const {
  Prediction prediction;
  impl_->predict(row, prediction);
  return prediction;
}

void Learner::predict(const Row& row, Prediction& out) const { impl_->predict(row, out); }

void Learner::learn(const Row& row, std::span<const std::uint16_t> fields) {
  if (auto remade = impl_->remade_for(!fields.empty())) impl_ = std::move(remade);
  impl_->learn(row, fields);
}

Fit Learner::fit() const { return impl_->fit(); }

// It has the frame of a checkpoint, whose checksum finds damage.
std::string Learner::state() const {
  detail::Sections sections;
  impl_->transfer(sections);
  std::string bytes;
  detail::write_checkpoint_file({{}, sections.take()}, {},
                                [&](std::string_view part) { bytes += part; });
  return bytes;
}

Learner Learner::restore(std::string_view state) {
  try {
    const detail::CheckpointContents contents = detail::read_checkpoint_file(state, false);
    detail::Sections sections(contents.solver);
    if (!sections.has("learner")) throw InputError("it is the checkpoint of a fit");
    LinearModel model;
    std::optional<double> half_life;
    bool has_fields = false;
    Impl::transfer_settings(sections, model, half_life, has_fields);
    auto impl = std::make_unique<Impl>(model, half_life, has_fields);
    impl->transfer(sections);
    sections.require_all_used();
    return Learner(std::move(impl));
  } catch (const InputError& error) {
    throw InputError(fmt::format("the learner's state: {}", error.what()));
  }
}

}  // namespace riskmin
