#include "lib/solver/filter/predictions.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

namespace riskmin::detail {

Predictions::Predictions(const MarginLoss& loss, const Settings& settings)
    : loss_(&loss), settings_(settings), drift_({.reports_shifts = settings.reports_shifts}) {}

void Predictions::set_spread(double deviation) {
  kink_width_ = tuning::filter::kShareAtKink * deviation;
  narrowest_kink_ = tuning::filter::kNarrowestKink * deviation;
}

void Predictions::add(std::span<const double> margins, double label, double weight, double offset) {
  for (const double margin : margins) margins_.push_back(margin);
  labels_.push_back(label);
  weights_.push_back(weight);
  offsets_.push_back(offset);
  if (labels_.size() == kTileRows) flush();
}

void Predictions::flush() {
  const std::size_t count = labels_.size();
  if (count == 0) return;
  const std::size_t size = margins_.size();
  scratch_.resize(3 * size);
  std::array<double, kTileRows> values{};
  std::array<double, kTileRows> unused{};
  const LossTile tile{count,         size / count,    scratch_.data(),     labels_.data(),
                      values.data(), &scratch_[size], &scratch_[2 * size], 0,
                      unused.data(), unused.data()};
  std::ranges::transform(margins_, scratch_.begin(), [&](double m) { return gain_.applied_to(m); });
  for (std::size_t i = 0; size == count && i < count; ++i) scratch_[i] += offsets_[i];
  loss_->evaluate(tile);
  Welford losses;
  losses.add(std::span(values).first(count), weights_.data());
  Welford by_squares;
  if (losses.weight != static_cast<double>(count) || losses.weight_squares != losses.weight) {
    std::ranges::transform(weights_, unused.begin(), [](double w) { return w * w; });
    by_squares.add(std::span(values).first(count), unused.data());
  }

  const auto rows = static_cast<double>(count);
  const double kept = settings_.half_life ? std::exp2(-rows / *settings_.half_life) : 1;
  rows_ += rows;
  weight_ = (kept * weight_) + losses.weight;
  weight_squares_ = (kept * kept * weight_squares_) + losses.weight_squares;
  if (std::isfinite(losses.m2)) {
    risk_.add(losses, weight_ * weight_ / weight_squares_, by_squares);
    test_for_drift(losses);
  }
  if (settings_.learns_gain) {
    // A row counts in proportion to how many came before it, as it met better weights.
    gain_.learn(tile, margins_.data(), weights_.data(), weight_ / weight_squares_,
                kept * (1 - (rows / rows_)), settings_.intercept);
  }
  if (settings_.keeps_latest) keep_tile();
  if (loss_->has_kink()) adapt_kink_width();
  for (auto* part : {&margins_, &labels_, &weights_, &offsets_}) part->clear();
}

void Predictions::keep_tile() {
  const std::size_t kept = newer_.labels.size();
  if (newer_.margins.size() * labels_.size() != margins_.size() * kept) {
    older_ = newer_ = {};  // A new class has come.
  } else if (2 * kept >= tuning::penalty_check::kMostRows ||
             static_cast<double>(kept) >= tuning::filter::kStretchShare * rows_) {
    older_ = std::exchange(newer_, {});
  }
  newer_.merge({margins_, labels_, weights_, offsets_, {}, {}});
}

HeldOutRows Predictions::latest() const {
  HeldOutRows rows = older_;
  rows.merge(newer_);
  return rows;
}

void Predictions::adapt_kink_width() {
  using namespace tuning::filter;
  for (std::size_t i = 0; i < labels_.size(); ++i) margins_[i] = std::abs(margins_[i] - labels_[i]);
  const auto edge = margins_.begin() +
                    static_cast<std::ptrdiff_t>(kShareAtKink * static_cast<double>(labels_.size()));
  std::ranges::nth_element(margins_, edge);
  kink_width_ *= std::pow(std::max(*edge, narrowest_kink_) / kink_width_, kKinkAdaptation);
}

void Predictions::test_for_drift(const Welford& losses) {
  stretch_.merge(losses);
  if (static_cast<double>(stretch_.count) < tuning::filter::kStretchShare * rows_) return;
  drift_.compare_risks(before_stretch_, stretch_, ++stretches_,
                       static_cast<std::uint64_t>(rows_) - stretch_.count);
  before_stretch_ = risk_.estimate();
  stretch_ = {};
}

RiskEstimate Predictions::risk(double excess_risk) const {
  const Welford losses = risk_.estimate();
  if (losses.count < tuning::filter::kFewestForRisk) return {};
  Summary recent;
  risk_.describe(recent);
  // The excess risk falls as 1 / n, and these rows met weights that had seen fewer.
  const double bias = excess_risk * static_cast<double>(losses.count) / rows_;
  RiskEstimate risk{recent.risk, std::hypot(recent.risk_error, bias)};
  if (settings_.is_likelihood)
    risk.error = std::hypot(risk.error, unseen_outcome_error(static_cast<double>(losses.count)));
  return risk;
}

void Predictions::transfer(Sections& sections) {
  risk_.transfer(sections);
  drift_.transfer(sections);
  sections("predictions", 1, gain_, kink_width_, narrowest_kink_, rows_, weight_, weight_squares_,
           before_stretch_, stretch_, stretches_, older_, newer_, margins_, labels_, weights_,
           offsets_);
  Archive::require(labels_.size() < kTileRows && weights_.size() == labels_.size() &&
                   offsets_.size() == labels_.size() && margins_.size() >= labels_.size());
}

}  // namespace riskmin::detail
