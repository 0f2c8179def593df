#include "lib/api/appraisal.hpp"

#include <algorithm>
#include <cmath>
#include <functional>
#include <queue>
#include <utility>

#include "lib/api/scorer.hpp"
#include "lib/models/linear.hpp"
#include "lib/reduce/reduction.hpp"

namespace riskmin::detail {
namespace {

// These keep the work small beside that of a fit.
constexpr std::uint64_t kMostScoredRows = 100'000;
constexpr std::uint64_t kMostScoredMargins = 1'000'000;
constexpr std::uint64_t kMostScoredEntries = 50'000'000;
constexpr std::uint64_t kEntriesForEffects = 300'000;
constexpr std::uint64_t kFewestRowsForEffects = 1000;
constexpr std::uint64_t kRunOfScoredRows = 8;
constexpr std::uint64_t kScoredRowsPerTask = 4096;

constexpr std::size_t kMostEffects = 40;
constexpr std::size_t kFewestEffectsOfOutput = 5;

/// Weighted sums of values and of their squares.
struct TwoSums {
  double values = 0;
  double squares = 0;

  void add(double value, double weight) {
    values += weight * value;
    squares += weight * value * value;
  }
  [[nodiscard]] double variance(double weight) const {
    return std::max(0.0, (squares - (values * values / weight)) / weight);
  }
};

/// How much each column varies, and each field's part of the margins.
class Spreads {
 public:
  Spreads(const std::vector<double>& x, const Layout& layout, const RowSource& source)
      : x_(x),
        layout_(layout),
        source_(source),
        names_(source.field_names()),
        columns_(source.shape().columns),
        fields_(names_.size() * layout.outputs),
        parts_(fields_.size()) {}

  void add(const RowList& rows, std::size_t row) {
    const double weight = rows.weights[row];
    weight_ += weight;
    touched_.clear();
    for (std::size_t e = rows.starts[row]; e < rows.starts[row + 1]; ++e) {
      const auto column = static_cast<std::size_t>(rows.columns[e]);
      columns_[column].add(rows.value(e), weight);
      if (names_.empty()) continue;
      const std::size_t first = source_.field_of(column) * layout_.outputs;
      for (std::size_t k = 0; k < layout_.outputs && first < parts_.size(); ++k) {
        parts_[first + k] += rows.value(e) * x_[layout_.offset() + (column * layout_.outputs) + k];
        touched_.push_back(first + k);
      }
    }
    for (const std::size_t place : touched_)
      fields_[place].add(std::exchange(parts_[place], 0), weight);
  }

  void write(Appraisal& out) const {
    if (!(weight_ > 0)) return;
    out.deviations.reserve(columns_.size());
    for (const TwoSums& sums : columns_)
      out.deviations.push_back(std::sqrt(sums.variance(weight_)));
    for (std::size_t field = 0; field < names_.size(); ++field) {
      double variance = 0;
      for (std::size_t k = 0; k < layout_.outputs; ++k)
        variance += fields_[(field * layout_.outputs) + k].variance(weight_);
      variance /= static_cast<double>(layout_.outputs);
      if (variance > 0) out.fields.push_back({names_[field], std::sqrt(variance)});
    }
    std::ranges::sort(out.fields, {}, [](const FieldEffect& field) {
      return std::pair<double, std::string_view>(-field.size, field.name);
    });
    out.fields.resize(std::min(out.fields.size(), kMostEffects));
  }

 private:
  const std::vector<double>& x_;
  Layout layout_;
  const RowSource& source_;
  std::vector<std::string> names_;
  std::vector<TwoSums> columns_;
  std::vector<TwoSums> fields_;
  std::vector<double> parts_;
  std::vector<std::size_t> touched_;
  double weight_ = 0;
};

Quality quality_of(const HeldOutRows& rows, const LinearModel& model, std::size_t outputs) {
  Scorer scorer(model, outputs);
  for (std::size_t i = 0; i < rows.labels.size(); ++i) {
    const double with_offset = rows.margins[i] + rows.offsets[i];
    scorer.add(
        outputs == 1 ? Span(&with_offset, 1) : Span(rows.margins).subspan(i * outputs, outputs),
        rows.labels[i], rows.weights[i], rows.offsets[i]);
  }
  return scorer.finish();
}

}  // namespace

Appraisal appraise(const std::vector<double>& x, const RunSettings& settings, UsedColumns& source) {
  if (!source.population() && !source.one_shot()) return {};
  const Linear model(settings.model.value(), source, 0, settings.shifts);
  const Layout layout = model.layout();
  const std::uint64_t entries = source.shape().row_size + 1;
  const std::uint64_t ranks = settings.sharded ? settings.communicator->size() : 1;
  const std::uint64_t most = std::min(
      {kMostScoredRows, kMostScoredMargins / layout.outputs, 1 + (kMostScoredEntries / entries)});
  const std::uint64_t begin = std::min(source.first_held(), source.arrived());
  const std::uint64_t size = source.arrived() - begin;
  const std::uint64_t seed = settings.options.seed;
  const Batch held{begin, begin + size, Shuffle(size, seed, 0, kRunOfScoredRows).from(begin)};
  const Interrupt never;
  Reduction reduction(seed, never);

  HeldOutRows scored;
  for (const HeldOutRows& part : from_all_shards(settings, [&] {
         HeldOutRows own;
         reduction.run(
             held.first((most + ranks - 1) / ranks), kScoredRowsPerTask, own,
             [&](const Leaf& leaf, HeldOutRows& rows) { model.held_out(x, {}, leaf, rows); });
         return own;
       }))
    scored.merge(part);
  Appraisal appraisal{quality_of(scored, settings.model.value(), layout.outputs), {}, {}};

  const Batch few =
      held.first(std::max(kFewestRowsForEffects, kEntriesForEffects / entries) / ranks);
  Spreads spreads(x, layout, source);
  Scratch scratch;
  // A tile at a time, and as many on every rank.
  const std::uint64_t longest =
      std::ranges::max(from_all_shards(settings, [&] { return few.size(); }));
  for (std::uint64_t at = 0; at < longest; at += kTileRows) {
    for (const RowList& rows : from_all_shards(settings, [&] {
           RowList own;
           const Batch part = few.part(std::min(begin + at, few.end), few.end).first(kTileRows);
           model.copy_rows({part, seed, never, scratch}, own);
           return own;
         })) {
      for (std::size_t i = 0; i < rows.size(); ++i) spreads.add(rows, i);
    }
  }
  spreads.write(appraisal);
  return appraisal;
}

std::vector<Effect> largest_effects(const Fit& fit, const FeatureList& features,
                                    const std::vector<double>& deviations) {
  if (deviations.empty()) return {};
  const double widest = std::ranges::max(deviations);
  const std::size_t wanted = std::max(kFewestEffectsOfOutput, kMostEffects / fit.intercept.size());
  std::vector<Effect> effects;
  for (std::size_t k = 0; k < fit.intercept.size(); ++k) {
    using Entry = std::pair<double, std::size_t>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> largest;
    for (std::size_t j = 0; j < features.size(); ++j) {
      const std::size_t at = (k * features.size()) + j;
      const double least = largest.size() < wanted ? 0 : largest.top().first;
      // Looking a column up would miss the cache.
      if (!(std::abs(fit.weights[at]) * widest > least)) continue;
      const double size = std::abs(fit.weights[at]) * deviations[features.place(j).value()];
      if (!(size > least)) continue;
      if (largest.size() == wanted) largest.pop();
      largest.emplace(size, at);
    }
    for (; !largest.empty(); largest.pop())
      effects.push_back({largest.top().second, largest.top().first});
  }
  std::ranges::sort(effects, {},
                    [](const Effect& one) { return std::pair(-one.size, one.weight); });
  return effects;
}

}  // namespace riskmin::detail
