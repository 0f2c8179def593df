#include "lib/run/forecaster.hpp"

#include <algorithm>
#include <cmath>

#include "lib/samples/labels.hpp"
#include "lib/solver/traits.hpp"

namespace riskmin::detail {
namespace {

constexpr std::uint64_t kForecastsAtOnce = 4096;
constexpr std::string_view kForecastSection = "forecasts";

}  // namespace

Forecaster::Forecaster(const Problem& problem)
    : estimator_(problem.estimator),
      model_(*estimator_.convex()),
      options_(problem.options),
      filter_(model_.loss(), filter_settings(problem, Traits::of(problem))),
      classes_met_(model_.rows().shape().classes) {}

void Forecaster::catch_up(std::uint64_t end) {
  if (seen_ >= end) return;
  if (classes_.size() != model_.rows().shape().classes) {
    classes_ = model_.rows().describe().classes;
    first_class_is_positive_ = classes_.size() == 2 && label_order(classes_).front() == 1;
  }
  while (seen_ < end) {
    const Batch batch = Batch{seen_, end}.first(kForecastsAtOnce);
    estimator_.copy_rows(batch, block_);
    finder_.find(model_.rows(), block_);
    filter_.make_room(block_);
    forecasts_.clear();
    for (const RowList& rows : block_.lists) {
      for (std::size_t i = 0; i < rows.size(); ++i) forecast(rows, i);
    }
    seen_ = batch.end;
    options_.predictions(forecasts_);
  }
}

void Forecaster::forecast(const RowList& rows, std::size_t row) {
  if (!(rows.weights[row] > 0)) return;
  filter_.learn(rows, row);
  const Span margins = filter_.last_prediction();
  const MarginLoss& loss = model_.loss();
  probabilities_.resize(std::max<std::size_t>(2, margins.size()));
  loss_sum_ += rows.weights[row] * loss_of_row(loss, margins, rows.labels[row], scratch_);
  weight_ += rows.weights[row];
  Forecast& out = forecasts_.emplace_back(
      Forecast{.value = loss.predict(margins), .running_loss = loss_sum_ / weight_});
  if (!model_.classifies()) return;
  loss.probabilities(margins, probabilities_);
  const std::size_t positive = positive_class();
  classes_met_ =
      std::max(classes_met_, static_cast<std::uint64_t>(std::ceil(rows.labels[row])) + 1);
  if (margins.size() == 1) {
    out.value = probabilities_[positive];
    return;
  }
  const auto likeliest = static_cast<std::size_t>(out.value);
  out.value = probabilities_[likeliest];
  if (likeliest < classes_.size()) out.label = classes_[likeliest];
}

// Until a second label comes, only its spelling tells what the first is.
std::size_t Forecaster::positive_class() const {
  if (classes_met_ >= 2 || classes_.empty()) return first_class_is_positive_ ? 0 : 1;
  return sounds_positive(classes_[0]) ? 0 : 1;
}

void Forecaster::transfer(Sections& sections) {
  sections("counts", 1, seen_, loss_sum_, weight_, classes_met_);
  filter_.transfer(sections);
}

// Its sections lie within one, as the method's filter has the same names.
void Forecaster::save(std::vector<Section>& sections) {
  std::erase_if(sections, [](const Section& s) { return s.name == kForecastSection; });
  Sections inner;
  transfer(inner);
  std::vector<Section> own = inner.take();
  Sections outer;
  outer(kForecastSection, 1, own);
  sections.push_back(std::move(outer.take().front()));
}

void Forecaster::restore(Sections& sections, std::uint64_t begin) {
  seen_ = begin;
  if (!sections.has(kForecastSection)) return;
  std::vector<Section> own;
  sections(kForecastSection, 1, own);
  Sections inner(own);
  transfer(inner);
  inner.require_all_used();
  Archive::require(seen_ >= begin);
}

void Forecaster::skip(Sections& sections) {
  std::vector<Section> own;
  if (sections.has(kForecastSection)) sections(kForecastSection, 1, own);
}

}  // namespace riskmin::detail
