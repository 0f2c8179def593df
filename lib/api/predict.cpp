#include "riskmin/predict.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "lib/models/inverse_link.hpp"
#include "lib/models/losses/loss.hpp"
#include "lib/models/moments.hpp"
#include "lib/models/row_margins.hpp"
#include "lib/samples/batch.hpp"
#include "lib/samples/labels.hpp"
#include "riskmin/detail/answers.hpp"

namespace riskmin {
namespace {

using detail::LabelCoder;

/// How many features the fit would have if it were not compact.
std::size_t whole_width(const Fit& fit) {
  return fit.schema && fit.schema->width > 0 ? fit.schema->width : fit.features.size();
}

detail::ModelView view_of_fit(const Fit& fit) {
  if (!fit.schema || fit.schema->width == 0) return {fit.model, fit.weights, fit.intercept};
  if (fit.schema->indices.size() != fit.features.size())
    throw std::invalid_argument("the fit holds no whole model");
  return {fit.model, fit.weights, fit.intercept, fit.schema->indices};
}

class Predictor {
 public:
  explicit Predictor(const Fit& fit)
      : row_margins_(view_of_fit(fit)), link_(fit.model, fit.intercept.size()) {
    const bool classifier = link_.classes() > 0;
    if (row_margins_.features() != fit.features.size() ||
        (classifier && fit.labels.size() != std::max<std::size_t>(2, fit.intercept.size()))) {
      throw std::invalid_argument("the fit holds no whole model");
    }
  }

  /// Column `first` of the row is the model's first feature.
  void predict(const Row& row, std::size_t first, Prediction& out) {
    margins_ = row_margins_.of_row(row, first);
    link_.write(detail::Answer::value, margins_, {&out.value, 1});
    out.probabilities.resize(link_.classes());
    link_.write(detail::Answer::probabilities, margins_, out.probabilities);
  }

  /// Of the row predicted last.
  double loss(double label) { return link_.loss(margins_, label); }

  [[nodiscard]] std::uint64_t unseen() const { return row_margins_.unseen(); }

 private:
  detail::RowMargins row_margins_;
  detail::InverseLink link_;
  std::span<const double> margins_;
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

  /// Calls `visit` with each row, and `flush` before it waits for more. A bad row throws
  /// `InputError`, after the rows before it.
  template <class Visit, class Flush>
  void for_each(const Visit& visit, const Flush& flush) {
    std::vector<std::uint64_t> ids;
    detail::Tile tile;
    detail::Filled filled{0, detail::Supply::ready};
    for (std::uint64_t done = 0; filled.supply != detail::Supply::ended; done = filled.end) {
      source_.release(done);
      // One read at a time, so that a row is answered before the next is waited for.
      filled = source_.fill(done + kBlock, kMemory,
                            [once = true]() mutable { return std::exchange(once, false); });
      if (const auto size = source_.population(); size && filled.end >= *size)
        filled = {*size, detail::Supply::ended};
      for (std::uint64_t at = done; at < filled.end; at += ids.size()) {
        ids.resize(std::min<std::uint64_t>(detail::kTileRows, filled.end - at));
        detail::Shuffle().map(at, ids);
        source_.load(ids, 0, tile);
        tile.sort_rows();  // The order of a sum decides its last bits.
        for (std::size_t i = 0; i < ids.size(); ++i) visit(tile.row(i));
      }
      if (filled.end > done) flush();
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
  /// Its indices ascend.
  void add(const Row& row) {
    if (row.indices.empty()) return;
    ++rows_;
    if (row.indices.front() == 0) ++rows_with_zero_;
    least_ = std::min(least_, static_cast<std::size_t>(row.indices.front()));
    most_ = std::max(most_, static_cast<std::size_t>(row.indices.back()));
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

struct Scorer {
  Score score;
  double weight = 0;
  double loss = 0;
  double correct = 0;

  void add(const Row& row, Predictor& predictor, Prediction& prediction) {
    ++score.rows;
    if (row.label == LabelCoder::kBadRow) prediction = {};
    if (row.weight == 0) return;
    if (row.label == LabelCoder::kUnknownLabel) ++score.unknown_labels;
    if (!std::isfinite(row.label)) return;
    ++score.labelled_rows;
    weight += row.weight;
    loss += row.weight * predictor.loss(row.label);
    if (prediction.value == row.label) correct += row.weight;
  }

  Score finish(const Fit& fit) {
    if (score.unknown_labels > 0) {
      const auto shown = std::span(fit.labels).first(std::min<std::size_t>(10, fit.labels.size()));
      score.warnings.push_back(fmt::format(
          "{} rows have labels that are unknown to the model, which knows {}; there is no score",
          score.unknown_labels,
          shown.empty() ? "numbers" : fmt::format("'{}'", fmt::join(shown, "', '"))));
    } else if (weight > 0) {
      score.loss = loss / weight;
      if (!fit.labels.empty()) score.accuracy = correct / weight;
    }
    return score;
  }
};

}  // namespace

Prediction predict(const Fit& fit, const Row& row) {
  Prediction prediction;
  Predictor(fit).predict(row, 0, prediction);
  return prediction;
}

Score predict(const Fit& fit, const Rows& rows,
              const std::function<void(std::span<const Prediction>)>& take) {
  Predictor predictor(fit);
  RowsToPredict opened(rows, fit.schema ? *fit.schema : detail::Schema(), whole_width(fit),
                       detail::targets_of(fit.model.loss), fit.labels, false);
  const detail::RowSource& source = rows.source();
  const detail::Schema input = source.describe().schema;
  const std::size_t first = input.format == Format::libsvm ? input.first_index : 0;

  Scorer scorer;
  IndexRange indices;
  // Predictions are used again from block to block, which saves allocating their probabilities.
  std::vector<Prediction> predictions;
  std::size_t waiting = 0;
  opened.for_each(
      [&](const Row& row) {
        if (waiting == predictions.size()) predictions.emplace_back();
        Prediction& prediction = predictions[waiting++];
        predictor.predict(row, first, prediction);
        scorer.add(row, predictor, prediction);
        indices.add(row);
      },
      [&] { take(std::span(predictions).first(std::exchange(waiting, 0))); });
  const detail::RowDescription description = source.describe();
  if (description.cut_short) throw InputError(description.cut_short->what());
  scorer.score.unseen_features = predictor.unseen() + description.defects.unseen_features;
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
                                         std::vector<std::string>* warnings) {
  RowMargins row_margins(view);
  InverseLink link(view.model, view.intercept.size());
  const std::size_t size = answer_size(view, answer);
  const std::vector<std::string> no_labels;
  RowsToPredict opened(table, schema, row_margins.features(), Targets::numbers, no_labels, true);
  std::vector<double> answers;
  opened.for_each(
      [&](const Row& row) {
        answers.resize(answers.size() + size);
        link.write(answer, row_margins.of_row(row, 0), std::span(answers).last(size));
      },
      [] {});
  if (warnings != nullptr) *warnings = table.source().warnings();
  return answers;
}

}  // namespace riskmin
