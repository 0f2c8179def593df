#include "riskmin/predict.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <oneapi/tbb/parallel_for.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <optional>
#include <stdexcept>
#include <utility>

#include "lib/api/scorer.hpp"
#include "lib/models/inverse_link.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/models/moments.hpp"
#include "lib/models/row_margins.hpp"
#include "lib/samples/labels.hpp"
#include "riskmin/detail/answers.hpp"
#include "riskmin/detail/pool.hpp"

namespace riskmin {
namespace {

using detail::LabelCoder;

/// How many features the fit would have if it were not compact.
std::size_t whole_width(const Fit& fit) {
  return fit.schema && fit.schema->width > 0 ? fit.schema->width : fit.feature_count();
}

detail::ModelView view_of_fit(const Fit& fit) {
  const std::size_t outputs = fit.intercept.size();
  const bool compact = fit.schema && fit.schema->width > 0;
  if (outputs == 0 || fit.weights.size() != outputs * fit.feature_count() ||
      (compact && fit.schema->indices.size() != fit.feature_count()))
    throw std::invalid_argument("the fit holds no whole model");
  if (!compact) return {fit.model, fit.weights, fit.intercept};
  return {fit.model, fit.weights, fit.intercept, fit.schema->indices};
}

detail::InverseLink link_of_fit(const Fit& fit) {
  detail::InverseLink link(fit.model, fit.intercept.size());
  if (link.classes() > 0 && fit.labels.size() != std::max<std::size_t>(2, fit.intercept.size()))
    throw std::invalid_argument("the fit holds no whole model");
  return link;
}

void write_prediction(detail::InverseLink& link, std::span<const double> margins, Prediction& out) {
  link.write(detail::Answer::value, margins, {&out.value, 1});
  out.probabilities.resize(link.classes());
  link.write(detail::Answer::probabilities, margins, out.probabilities);
}

/// What is left to know of a row once it has margins.
struct AnsweredRow {
  std::span<const double> margins{};
  double label = 0;
  double weight = 1;
  double offset = 0;              ///< The margins include it.
  std::int32_t least_index = -1;  ///< Negative if it has none.
  std::int32_t largest_index = -1;
};

/// The margins of a block of rows at a time, on all threads.
class BlockMargins {
 public:
  /// Column `first` of a row is the model's first feature.
  BlockMargins(const detail::ModelView& view, std::size_t first) : view_(view), first_(first) {}

  /// The result lasts until the next call.
  std::span<const AnsweredRow> of(const detail::RowSource& source, std::uint64_t begin,
                                  std::uint64_t end) {
    rows_.resize(end - begin);
    margins_.resize(rows_.size() * view_.intercept.size());
    entries_ += rows_.size() * source.shape().row_size;
    if (!places_ && kColumnsPerSearch * entries_ > view_.columns.size())
      places_.emplace(std::vector(view_.columns.begin(), view_.columns.end()));
    const std::size_t tiles = (rows_.size() + detail::kTileRows - 1) / detail::kTileRows;
    tbb::task_group_context context(tbb::task_group_context::isolated);
    tbb::parallel_for(
        std::size_t{0}, tiles,
        [&](std::size_t k) {
          const auto tile = tiles_.borrow();
          detail::load_consecutive(source, begin + (k * detail::kTileRows), end, *tile);
          answer(*tile, k * detail::kTileRows);
        },
        context);
    return rows_;
  }

  [[nodiscard]] std::uint64_t unseen() const { return unseen_; }

 private:
  /// Numbering this many of a compact model's columns takes as long as one search among them.
  static constexpr std::size_t kColumnsPerSearch = 32;

  void answer(detail::Tile& tile, std::size_t place) {
    tile.sort_rows();  // The order of a sum decides its last bits.
    detail::RowMargins row_margins(view_, places_ ? &*places_ : nullptr);
    const std::size_t outputs = view_.intercept.size();
    for (std::size_t i = 0; i < tile.count; ++i, ++place) {
      const Row row = tile.row(i);
      const auto margins = std::span(margins_).subspan(place * outputs, outputs);
      std::ranges::copy(row_margins.of_row(row, first_), margins.begin());
      margins[0] += row.offset;
      rows_[place] = {margins, row.label, row.weight, row.offset};
      if (row.indices.empty()) continue;
      rows_[place].least_index = row.indices.front();
      rows_[place].largest_index = row.indices.back();
    }
    unseen_ += row_margins.unseen();
  }

  detail::ModelView view_;
  std::size_t first_;
  std::uint64_t entries_ = 0;
  std::optional<detail::ColumnNumbers> places_;
  detail::Pool<detail::Tile> tiles_;
  std::vector<AnsweredRow> rows_;
  std::vector<double> margins_;
  std::atomic<std::uint64_t> unseen_ = 0;
};

/// Opens rows as a model reads them, and goes through them once.
class RowsToPredict {
 public:
  RowsToPredict(const Rows& rows, detail::Schema schema, std::size_t features,
                detail::Targets targets, const std::vector<std::string>& labels, bool keeps_totals)
      : source_(rows.source()), schema_(std::move(schema)) {
    schema_.features = features;
    schema_.arff = false;  // The new rows say that for themselves.
    source_.open({.targets = targets,
                  .memory = kMemory,
                  .interrupt = never_,
                  .model = &schema_,
                  .classes = &labels,
                  .keeps_totals = keeps_totals});
    if (!source_.one_shot() && !source_.population())
      throw std::invalid_argument("predict needs rows that end, and a generator's do not");
  }

  RowsToPredict(const RowsToPredict&) = delete;
  RowsToPredict& operator=(const RowsToPredict&) = delete;
  ~RowsToPredict() { source_.finish(); }

  /// Calls `visit` with the rows that have come, before it waits for more. A bad row throws
  /// `InputError`, after the rows before it.
  template <class Visit>
  void for_each_block(BlockMargins& margins, const Visit& visit) {
    detail::Filled filled{0, detail::Supply::ready};
    for (std::uint64_t done = 0; filled.supply != detail::Supply::ended; done = filled.end) {
      source_.release(done);
      // One read at a time, so that a row is answered before the next is waited for.
      filled = source_.fill(done + kBlock, kMemory,
                            [once = true]() mutable { return std::exchange(once, false); });
      if (const auto size = source_.population(); size && filled.end >= *size)
        filled = {*size, detail::Supply::ended};
      if (filled.end > done) visit(margins.of(source_, done, filled.end));
    }
    if (!filled.error.empty()) throw InputError(filled.error);
  }

 private:
  /// The most rows and bytes that are held at a time.
  static constexpr std::uint64_t kBlock = 4096;
  static constexpr std::size_t kMemory = std::size_t{16} << 20U;

  detail::RowSource& source_;
  detail::Schema schema_;
  detail::Interrupt never_;
};

/// Tells whether LIBSVM text counts its indices from another number than the model does.
class IndexRange {
 public:
  void add(const AnsweredRow& row) {
    if (row.least_index < 0) return;
    ++rows_;
    if (row.least_index == 0) ++rows_with_zero_;
    least_ = std::min(least_, static_cast<std::size_t>(row.least_index));
    most_ = std::max(most_, static_cast<std::size_t>(row.largest_index));
  }

  /// Data that starts at 1 ends at the index `features`, and data that starts at 0 before it.
  [[nodiscard]] bool shifted(std::size_t first, std::size_t features) const {
    if (first == 0) return least_ > 0 && most_ == features && (least_ == 1 || rows_ >= kManyRows);
    // The fit may just have lacked a rare feature 0.
    const bool rare = kRowsPerRareZero * rows_with_zero_ < rows_;
    return least_ == 0 && !(rare && most_ == features);
  }

 private:
  static constexpr std::uint64_t kManyRows = 20;
  static constexpr std::uint64_t kRowsPerRareZero = 20;

  std::uint64_t rows_ = 0;
  std::uint64_t rows_with_zero_ = 0;
  std::size_t least_ = detail::kMostColumns;
  std::size_t most_ = 0;
};

struct ScoreKeeper {
  detail::Scorer scorer;
  Score score{};

  void add(const AnsweredRow& row, Prediction& prediction) {
    ++score.rows;
    if (row.label == LabelCoder::kBadRow) prediction = {};
    if (row.weight == 0) return;
    if (row.label == LabelCoder::kUnknownLabel) ++score.unknown_labels;
    if (!std::isfinite(row.label)) return;
    ++score.labelled_rows;
    scorer.add(row.margins, row.label, row.weight, row.offset);
  }

  Score finish(const Fit& fit) {
    if (score.unknown_labels > 0) {
      const auto shown = std::span(fit.labels).first(std::min<std::size_t>(10, fit.labels.size()));
      score.warnings.push_back(fmt::format(
          "{} rows have labels that are unknown to the model, which knows {}; there is no score",
          score.unknown_labels,
          shown.empty() ? "numbers" : fmt::format("'{}'", fmt::join(shown, "', '"))));
    } else {
      score.quality = scorer.finish();
      score.loss = score.quality.loss;
      score.accuracy = score.quality.accuracy;
    }
    return score;
  }
};

}  // namespace

Prediction predict(const Fit& fit, const Row& row) {
  Prediction prediction;
  detail::RowMargins margins(view_of_fit(fit));
  detail::InverseLink link = link_of_fit(fit);
  const std::span<const double> own = margins.of_row(row, 0);
  const double with_offset = own[0] + row.offset;
  write_prediction(link, own.size() == 1 ? std::span(&with_offset, 1) : own, prediction);
  return prediction;
}

Score predict(const Fit& fit, const Rows& rows,
              const std::function<void(std::span<const Prediction>)>& take) {
  const detail::ModelView view = view_of_fit(fit);
  detail::InverseLink link = link_of_fit(fit);
  RowsToPredict opened(rows, fit.schema ? *fit.schema : detail::Schema(), whole_width(fit),
                       detail::targets_of(fit.model), fit.labels, false);
  detail::RowSource& source = rows.source();
  const detail::Schema input = source.describe().schema;
  const std::size_t first = input.format == Format::libsvm ? input.first_index : 0;

  if (view.intercept.size() > 1 && source.shape().extras.offsets)
    throw std::invalid_argument("softmax takes no offset");

  ScoreKeeper scorer{{fit.model, view.intercept.size()}};
  IndexRange indices;
  // Predictions are used again from block to block, which saves allocating their probabilities.
  std::vector<Prediction> predictions;
  BlockMargins margins(view, first);
  opened.for_each_block(margins, [&](std::span<const AnsweredRow> block) {
    if (predictions.size() < block.size()) predictions.resize(block.size());
    for (std::size_t i = 0; i < block.size(); ++i) {
      write_prediction(link, block[i].margins, predictions[i]);
      scorer.add(block[i], predictions[i]);
      if (!input.id.empty()) predictions[i].id = source.take_id();
      indices.add(block[i]);
    }
    take(std::span(predictions).first(block.size()));
  });
  const detail::RowDescription description = source.describe();
  if (description.cut_short) throw InputError(description.cut_short->what());
  scorer.score.unseen_features = margins.unseen() + description.defects.unseen_features;
  scorer.score.missing_cells = description.defects.missing_cells;
  scorer.score.skipped_rows = description.defects.bad_rows;
  scorer.score.warnings = source.warnings();
  const bool indexed = source.is_input() && input.format == Format::libsvm && input.hash_bits == 0;
  if (indexed && indices.shifted(first, whole_width(fit))) {
    scorer.score.warnings.push_back(fmt::format(
        "the data's indices seem to start at {}, and the model's start at {}; if so, each value "
        "meets its neighbour's weight, and the data must be renumbered",
        1 - first, first));
  }
  return scorer.finish(fit);
}

std::vector<double> detail::answer_table(const ModelView& view, const Schema& schema,
                                         const Rows& table, Answer answer,
                                         std::vector<std::string>* warnings,
                                         std::span<const double> offsets) {
  const std::size_t features = RowMargins(view).features();
  InverseLink link(view.model, view.intercept.size());
  const std::size_t size = answer_size(view, answer);
  const std::vector<std::string> no_labels;
  // Nothing is scored, so nothing that a score would need may make a row bad.
  Schema unscored = schema;
  for (Column& column : unscored.columns) {
    if (column.weighs() || (column.adds_to_margin() && !offsets.empty()))
      column.role = Role::ignored;
  }
  RowsToPredict opened(table, std::move(unscored), features, Targets::numbers, no_labels, true);
  std::vector<double> answers;
  const Schema input = table.source().describe().schema;
  BlockMargins margins(view, input.format == Format::libsvm ? input.first_index : 0);
  opened.for_each_block(margins, [&](std::span<const AnsweredRow> block) {
    for (const AnsweredRow& row : block) {
      const std::size_t place = answers.size() / size;
      const double with_offset = place < offsets.size() ? row.margins[0] + offsets[place] : 0;
      answers.resize(answers.size() + size);
      link.write(answer, offsets.empty() ? row.margins : std::span(&with_offset, 1),
                 std::span(answers).last(size));
    }
  });
  require_offsets(view, offsets, answers.size() / size);
  if (const auto halt = table.source().describe().cut_short) throw InputError(halt->what());
  if (warnings != nullptr) *warnings = table.source().warnings();
  return answers;
}

}  // namespace riskmin
