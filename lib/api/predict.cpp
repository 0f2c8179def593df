#include "riskmin/predict.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <utility>

#include "lib/models/margin_loss.hpp"
#include "lib/models/moments.hpp"
#include "lib/samples/batch.hpp"
#include "lib/samples/labels.hpp"

namespace riskmin {
namespace {

using detail::LabelCoder;

class Predictor {
 public:
  explicit Predictor(const Fit& fit)
      : fit_(fit),
        loss_(detail::make_loss(fit.model)),
        outputs_(fit.intercept.size()),
        margins_(outputs_),
        slopes_(outputs_),
        curvatures_(outputs_) {
    const bool classifier = detail::are_classes(detail::targets_of(fit.model.loss));
    if (outputs_ == 0 || fit.weights.size() != outputs_ * fit.features.size() ||
        (classifier && fit.labels.size() != std::max<std::size_t>(2, outputs_))) {
      throw std::invalid_argument("the fit holds no whole model");
    }
  }

  /// Column `first` of the row is the model's first feature.
  void predict(const Row& row, std::size_t first, Prediction& out) {
    const std::size_t width = fit_.features.size();
    std::ranges::copy(fit_.intercept, margins_.begin());
    for (std::size_t e = 0; e < row.values.size(); ++e) {
      const std::size_t j =
          (row.indices.empty() ? e : static_cast<std::size_t>(row.indices[e])) - first;
      if (j >= width) ++unseen_;
      for (std::size_t k = 0; j < width && k < outputs_; ++k)
        margins_[k] += row.values[e] * fit_.weights[(k * width) + j];
    }
    const double margin = margins_.front();
    out.value = fit_.model.loss == Loss::poisson ? std::exp(margin) : margin;
    out.probabilities.clear();
    if (fit_.model.loss == Loss::logistic) {
      out.probabilities = {1 / (1 + std::exp(margin)), 1 / (1 + std::exp(-margin))};
      out.value = margin > 0 ? 1 : 0;
    } else if (fit_.model.loss == Loss::softmax) {
      loss(0);
      out.probabilities = curvatures_;
      out.value = static_cast<double>(std::ranges::max_element(margins_) - margins_.begin());
    }
  }

  /// Of the row predicted last.
  double loss(double label) {
    double value = 0;
    double unused = 0;
    loss_->evaluate({1, outputs_, margins_.data(), &label, &value, slopes_.data(),
                     curvatures_.data(), 0, &unused, &near_kink_});
    return value;
  }

  [[nodiscard]] std::uint64_t unseen() const { return unseen_; }

 private:
  const Fit& fit_;
  std::unique_ptr<detail::MarginLoss> loss_;
  std::size_t outputs_;
  std::vector<double> margins_, slopes_, curvatures_;
  double near_kink_ = 0;
  std::uint64_t unseen_ = 0;
};

struct Scorer {
  Score score;
  double weight = 0;
  double loss = 0;
  double correct = 0;

  void add(const Row& row, Predictor& predictor, Prediction& prediction) {
    ++score.rows;
    if (row.label == LabelCoder::kBadRow) prediction = {};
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
  constexpr std::uint64_t kBlock = 4096;
  constexpr std::size_t kMemory = std::size_t{16} << 20U;
  Predictor predictor(fit);
  detail::Schema schema = fit.schema ? *fit.schema : detail::Schema();
  schema.features = fit.features.size();
  detail::RowSource& source = rows.source();
  const detail::Interrupt never;
  source.open({.targets = detail::targets_of(fit.model.loss),
               .memory = kMemory,
               .interrupt = never,
               .model = &schema,
               .classes = &fit.labels});
  if (!source.one_shot() && !source.population())
    throw std::invalid_argument("predict needs rows that end, and a generator's do not");
  const detail::Schema input = source.describe().schema;
  const std::size_t first = input.format == Format::libsvm ? input.first_index : 0;

  Scorer scorer;
  std::vector<Prediction> predictions;
  std::vector<std::uint64_t> ids;
  detail::Tile tile;
  detail::Filled filled{0, detail::Supply::ready};
  for (std::uint64_t done = 0; filled.supply != detail::Supply::ended; done = filled.end) {
    source.release(done);
    // One read at a time, so that a row is answered before the next is waited for.
    filled = source.fill(done + kBlock, kMemory,
                         [once = true]() mutable { return std::exchange(once, false); });
    if (const auto size = source.population(); size && filled.end >= *size)
      filled = {*size, detail::Supply::ended};
    predictions.resize(filled.end - done);
    for (std::uint64_t at = done; at < filled.end; at += ids.size()) {
      ids.resize(std::min<std::uint64_t>(detail::kTileRows, filled.end - at));
      detail::Shuffle().map(at, ids);
      source.load(ids, 0, tile);
      for (std::size_t i = 0; i < ids.size(); ++i) {
        Prediction& prediction = predictions[at - done + i];
        predictor.predict(tile.row(i), first, prediction);
        scorer.add(tile.row(i), predictor, prediction);
      }
    }
    if (!predictions.empty()) take(predictions);
  }
  const detail::RowDescription description = source.describe();
  if (!filled.error.empty()) throw InputError(filled.error);
  if (description.cut_short) throw InputError(description.cut_short->what());
  scorer.score.unseen_features = predictor.unseen() + description.blemishes.unseen_features;
  scorer.score.missing_cells = description.blemishes.missing_cells;
  scorer.score.skipped_rows = description.blemishes.bad_rows;
  scorer.score.warnings = source.warnings();
  return scorer.finish(fit);
}

}  // namespace riskmin
