#include "lib/api/scorer.hpp"

#include <fmt/format.h>
#include <oneapi/tbb/parallel_sort.h>

#include <algorithm>
#include <array>
#include <boost/math/tools/toms748_solve.hpp>
#include <cmath>
#include <tuple>

#include "lib/samples/golden_ratio.hpp"

namespace riskmin {
namespace detail {
namespace {

constexpr std::size_t kMostKeptForScore = std::size_t{1} << 18U;
constexpr std::size_t kCalibrationBins = 10;

}  // namespace

Scorer::Scorer(const LinearModel& model, std::size_t outputs)
    : loss_(make_loss(model)),
      outputs_(outputs),
      classifies_(are_classes(targets_of(model))),
      class_weights_(std::max<std::size_t>(2, outputs)),
      scratch_(2 * kTileRows * outputs) {}

void Scorer::add(std::span<const double> margins, double label, double weight, double offset) {
  if (!(weight > 0)) return;
  for (const double margin : margins) margins_.push_back(margin);
  tile_labels_.push_back(label);
  weights_.push_back(weight);
  offsets_.push_back(offset);
  if (weights_.size() == kTileRows) flush();
}

void Scorer::flush() {
  const std::size_t count = weights_.size();
  if (count == 0) return;
  std::array<double, kTileRows> values{};
  std::array<double, kTileRows> unused{};
  double* probabilities = &scratch_[kTileRows * outputs_];
  loss_->evaluate({count, outputs_, margins_.data(), tile_labels_.data(), values.data(),
                   scratch_.data(), probabilities, 0, unused.data(), unused.data()});
  labels_.add(tile_labels_, weights_.data());
  for (std::size_t i = 0; i < count; ++i) {
    const double label = tile_labels_[i];
    const double weight = weights_[i];
    const double value = loss_->predict(std::span(margins_).subspan(i * outputs_, outputs_));
    Kept row{++rows_, margins_[i], label, label, weight, offsets_[i], values[i]};
    losses_ += weight * values[i];
    if (outputs_ > 1) {
      row.rank = probabilities[(i * outputs_) + static_cast<std::size_t>(value)];
      row.observed = value == label ? 1 : 0;
      correct_ += weight * row.observed;
      class_weights_[static_cast<std::size_t>(label)] += weight;
    } else if (classifies_) {
      correct_ += weight * (1 - std::abs(value - label));
      class_weights_[0] += weight * (1 - label);
      class_weights_[1] += weight * label;
    } else {
      squared_errors_ += weight * (value - label) * (value - label);
    }
    keep(row);
  }
  for (auto* part : {&margins_, &tile_labels_, &weights_, &offsets_}) part->clear();
}

void Scorer::keep(const Kept& row) {
  const auto passed_over = [&](const Kept& one) { return one.number * kGoldenRatio > last_kept_; };
  if (!passed_over(row) && kept_.size() == kMostKeptForScore) {
    last_kept_ /= 2;
    std::erase_if(kept_, passed_over);
  }
  if (!passed_over(row) && !std::isnan(row.rank)) kept_.push_back(row);
}

std::pair<double, double> Scorer::at_constant(double margin) const {
  std::array<std::array<double, kTileRows>, 5> parts{};
  auto& [margins, labels, values, slopes, unused] = parts;
  std::array<double, kTileRows> curvatures{};
  double loss = 0;
  double slope = 0;
  for (std::size_t first = 0; first < kept_.size(); first += kTileRows) {
    const auto rows = std::span(kept_).subspan(first, std::min(kTileRows, kept_.size() - first));
    for (std::size_t i = 0; i < rows.size(); ++i) {
      margins[i] = margin + rows[i].offset;
      labels[i] = rows[i].label;
    }
    loss_->evaluate({rows.size(), 1, margins.data(), labels.data(), values.data(), slopes.data(),
                     curvatures.data(), 0, unused.data(), unused.data()});
    for (std::size_t i = 0; i < rows.size(); ++i) {
      loss += rows[i].weight * values[i];
      slope += rows[i].weight * slopes[i];
    }
  }
  return {loss, slope};
}

double Scorer::constant_loss_of_kept() const {
  if (classifies_ && std::ranges::all_of(kept_, [](const Kept& row) { return row.offset == 0; })) {
    std::vector<double> surprises = class_weights_;
    for (double& one : surprises) one = one > 0 ? std::log(labels_.weight / one) : 0;
    double loss = 0;
    for (const Kept& row : kept_) {
      loss += row.weight * (outputs_ > 1 ? surprises[static_cast<std::size_t>(row.label)]
                                         : std::lerp(surprises[0], surprises[1], row.label));
    }
    return loss;
  }
  // The loss is convex, so its slope changes sign once. It does so near the model's own margins.
  Welford own;
  for (const Kept& row : kept_) own.merge({1, row.weight, 0, row.rank - row.offset, 0});
  const auto slope = [&](double margin) { return at_constant(margin).second; };
  double near = own.mean;
  double near_slope = slope(near);
  double step =
      std::copysign(std::max(std::sqrt(own.m2 / own.weight), 1e-3 * std::abs(near)), -near_slope);
  if (step == 0) step = std::copysign(1, -near_slope);
  constexpr int kMostDoublings = 100;
  for (int k = 0; k < kMostDoublings && std::isnormal(near_slope); ++k, step *= 2) {
    const double far = near + step;
    const double far_slope = slope(far);
    if (!std::isfinite(far_slope)) return kUnknown;
    if ((far_slope > 0) != (near_slope > 0) && far_slope != 0) {
      constexpr double kAccuracy = 1e-7;
      std::uintmax_t iterations = 40;
      const auto [low, high] = boost::math::tools::toms748_solve(
          slope, std::min(near, far), std::max(near, far), std::min(near_slope, far_slope),
          std::max(near_slope, far_slope),
          [&](double a, double b) { return std::abs(b - a) <= kAccuracy * std::abs(step); },
          iterations);
      return at_constant((low + high) / 2).first;
    }
    std::tie(near, near_slope) = std::pair(far, far_slope);
  }
  return at_constant(near).first;
}

// The chance that a positive row ranks above a negative one, with half of that of a tie.
double Scorer::auc() const {
  double negatives = 0;
  double positives = 0;
  double area = 0;
  for (auto row = kept_.begin(); row != kept_.end();) {
    double tied_negatives = 0;
    double tied_positives = 0;
    for (const double rank = row->rank; row != kept_.end() && row->rank == rank; ++row) {
      tied_negatives += row->weight * (1 - row->label);
      tied_positives += row->weight * row->label;
    }
    area += tied_positives * (negatives + (tied_negatives / 2));
    negatives += tied_negatives;
    positives += tied_positives;
  }
  return positives * negatives > 0 ? area / (positives * negatives) : kUnknown;
}

std::vector<CalibrationBin> Scorer::calibration(double weight) const {
  std::vector<CalibrationBin> bins;
  CalibrationBin sums;
  double in_bin = 0;
  double passed = 0;
  std::array<double, 2> chances{};
  for (std::size_t i = 0; i < kept_.size(); ++i) {
    const Kept& row = kept_[i];
    double predicted = outputs_ > 1 ? row.rank : loss_->predict({&row.rank, 1});
    if (classifies_ && outputs_ == 1) {
      loss_->probabilities({&row.rank, 1}, chances);
      predicted = chances[1];
    }
    sums.predicted += row.weight * predicted;
    sums.observed += row.weight * row.observed;
    in_bin += row.weight;
    passed += row.weight;
    const bool full = passed * kCalibrationBins >= weight * static_cast<double>(bins.size() + 1);
    if (i + 1 < kept_.size() && (!full || kept_[i + 1].rank == row.rank)) continue;
    bins.push_back({sums.predicted / in_bin, sums.observed / in_bin});
    sums = {};
    in_bin = 0;
  }
  return bins;
}

Quality Scorer::finish() {
  flush();
  if (kept_.empty()) return {};
  const double weight = labels_.weight;
  Quality quality{.rows = rows_, .loss = losses_ / weight};
  double kept_weight = 0;
  double kept_loss = 0;
  double deviance = 0;
  for (const Kept& row : kept_) {
    kept_weight += row.weight;
    kept_loss += row.weight * row.loss;
    deviance += row.weight * (row.loss - loss_->least_value(row.label));
  }
  const double gain = constant_loss_of_kept() - kept_loss;
  quality.constant_loss = quality.loss + (gain / kept_weight);
  // Labels that are all the same leave nothing to explain.
  if (labels_.m2 > 0 && deviance + gain > 0) quality.deviance_explained = gain / (deviance + gain);
  tbb::parallel_sort(kept_.begin(), kept_.end(), [](const Kept& a, const Kept& b) {
    return a.rank < b.rank || (a.rank == b.rank && a.number < b.number);
  });
  quality.calibration = calibration(kept_weight);
  if (classifies_) {
    quality.accuracy = correct_ / weight;
    quality.constant_accuracy = std::ranges::max(class_weights_) / weight;
    if (outputs_ == 1) quality.auc = auc();
  } else {
    quality.rmse = std::sqrt(squared_errors_ / weight);
    quality.constant_rmse = std::sqrt(labels_.m2 / weight);
    if (labels_.m2 > 0) quality.r2 = 1 - (squared_errors_ / labels_.m2);
  }
  return quality;
}

}  // namespace detail

std::string Quality::report() const {
  if (rows == 0) return {};
  std::string text =
      fmt::format("{:<30} {:>12} {:>12}\n", fmt::format("on {} rows", rows), "model", "constant");
  for (const auto& [name, own, constant] : {std::tuple("mean loss", loss, constant_loss),
                                            {"deviance explained", deviance_explained, 0},
                                            {"accuracy", accuracy, constant_accuracy},
                                            {"AUC", auc, 0.5},
                                            {"RMSE", rmse, constant_rmse},
                                            {"R²", r2, 0}}) {
    if (!std::isnan(own))
      text += fmt::format("  {:<28} {:>12.5g} {:>12.5g}\n", name, own, constant);
  }
  return text;
}

}  // namespace riskmin
