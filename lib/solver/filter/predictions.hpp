#pragma once

// What the filter learns from its own predictions: the risk, whether the stream has shifted, the
// gain, and the width of a kink. It works a tile of rows at a time.

#include <optional>
#include <vector>

#include "lib/models/held_out_rows.hpp"
#include "lib/solver/filter/gain.hpp"
#include "lib/solver/statistics/drift.hpp"
#include "lib/solver/statistics/risk.hpp"

namespace riskmin::detail {

class Predictions {
 public:
  struct Settings {
    bool learns_gain;
    bool intercept;
    bool is_likelihood;  ///< Of classes or counts.
    bool reports_shifts;
    std::optional<double> half_life;
    bool keeps_latest = false;
  };

  /// The loss must outlive it.
  Predictions(const MarginLoss& loss, const Settings& settings);

  /// A row's margins before it was learned from, without the gain and the offset.
  void add(std::span<const double> margins, double label, double weight, double offset = 0);
  /// Takes in the rows of an unfinished tile.
  void flush();
  /// Starts the kink's width anew, for labels that spread this far.
  void set_spread(double deviation);

  [[nodiscard]] const Gain& gain() const { return gain_; }
  [[nodiscard]] double kink_width() const { return kink_width_; }
  [[nodiscard]] const RecentRisk& recent() const { return risk_; }
  /// Of the weights as they are now, which have about this excess risk.
  [[nodiscard]] RiskEstimate risk(double excess_risk) const;
  /// Some thousands of the latest rows, if they are kept.
  [[nodiscard]] HeldOutRows latest() const;
  [[nodiscard]] const DriftTest& drift() const { return drift_; }

  void transfer(Sections& sections);

 private:
  void keep_tile();
  void adapt_kink_width();
  void test_for_drift(const Welford& losses);

  const MarginLoss* loss_;
  Settings settings_;
  Gain gain_;
  RecentRisk risk_;
  DriftTest drift_;
  double kink_width_ = 1;
  double narrowest_kink_ = 0;
  double rows_ = 0;
  // Of all rows, as far as a half-life has left them.
  double weight_ = 0;
  double weight_squares_ = 0;
  // The losses of the latest stretch of rows, and of the recent ones before it.
  Welford before_stretch_;
  Welford stretch_;
  std::uint64_t stretches_ = 0;
  // When the newer is full, it becomes the older.
  HeldOutRows older_;
  HeldOutRows newer_;
  // The unfinished tile.
  std::vector<double> margins_;
  std::vector<double> labels_;
  std::vector<double> weights_;
  std::vector<double> offsets_;
  std::vector<double> scratch_;
};

}  // namespace riskmin::detail
