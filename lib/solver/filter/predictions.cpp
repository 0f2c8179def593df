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

void Predictions::add(std::span<const double> before, const double* after, double label,
                      double weight) {
  for (std::size_t k = 0; k < before.size(); ++k) {
    before_.push_back(before[k]);
    after_.push_back(after[k]);
  }
  labels_.push_back(label);
  weights_.push_back(weight);
  if (labels_.size() == kTileRows) flush();
}

void Predictions::flush() {
  const std::size_t count = labels_.size();
  if (count == 0) return;
  const std::size_t size = before_.size();
  scratch_.resize(3 * size);
  std::array<double, kTileRows> values{};
  std::array<double, kTileRows> unused{};
  const LossTile tile{count,         size / count,    scratch_.data(),     labels_.data(),
                      values.data(), &scratch_[size], &scratch_[2 * size], 0,
                      unused.data(), unused.data()};
  const auto losses_at = [&](const std::vector<double>& margins) {
    std::ranges::transform(margins, scratch_.begin(),
                           [&](double m) { return gain_.applied_to(m); });
    loss_->evaluate(tile);
    Welford losses;
    losses.add(std::span(values).first(count), weights_.data());
    return losses;
  };
  const Welford fitted = losses_at(after_);
  const Welford losses = losses_at(before_);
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
    risk_.add(losses, weight_ * weight_ / weight_squares_, by_squares, {fitted.mean, weight_});
    test_for_drift(losses);
  }
  if (settings_.learns_gain) {
    // A row counts in proportion to how many came before it, as it met better weights.
    gain_.learn(tile, before_.data(), weights_.data(), weight_ / weight_squares_,
                kept * (1 - (rows / rows_)), settings_.intercept);
  }
  if (loss_->has_kink()) adapt_kink_width();
  for (auto* part : {&before_, &after_, &labels_, &weights_}) part->clear();
}

void Predictions::adapt_kink_width() {
  using namespace tuning::filter;
  for (std::size_t i = 0; i < labels_.size(); ++i) before_[i] = std::abs(before_[i] - labels_[i]);
  const auto edge = before_.begin() +
                    static_cast<std::ptrdiff_t>(kShareAtKink * static_cast<double>(labels_.size()));
  std::ranges::nth_element(before_, edge);
  kink_width_ *= std::pow(std::max(*edge, narrowest_kink_) / kink_width_, kKinkAdaptation);
}

void Predictions::test_for_drift(const Welford& losses) {
  stretch_.merge(losses);
  if (static_cast<double>(stretch_.count) < tuning::filter::kStretchShare * rows_) return;
  drift_.compare_risks(last_stretch_, stretch_, ++stretches_,
                       static_cast<std::uint64_t>(rows_) - stretch_.count);
  last_stretch_ = std::exchange(stretch_, {});
}

RiskEstimate Predictions::risk() const {
  const Welford losses = risk_.estimate();
  if (losses.count < 2) return {};
  RiskEstimate risk = risk_.carried_over_to({risk_.training_loss(), weight_});
  if (settings_.is_likelihood)
    risk.error = std::hypot(risk.error, unseen_outcome_error(static_cast<double>(losses.count)));
  return risk;
}

void Predictions::transfer(Sections& sections) {
  risk_.transfer(sections);
  drift_.transfer(sections);
  sections("predictions", 1, gain_, kink_width_, narrowest_kink_, rows_, weight_, weight_squares_,
           last_stretch_, stretch_, stretches_, before_, after_, labels_, weights_);
  Archive::require(labels_.size() < kTileRows && weights_.size() == labels_.size() &&
                   after_.size() == before_.size() && before_.size() >= labels_.size());
}

}  // namespace riskmin::detail
