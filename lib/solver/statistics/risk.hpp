#pragma once

// The risk of the current x, from the losses of samples before they were learned from.

#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"
#include "riskmin/summary.hpp"

namespace riskmin::detail {

struct RiskEstimate {
  double mean = kUnknown;
  double error = kUnknown;
};

/// The standard error of the weighted mean of `values`. `by_squares` holds the same values under
/// the squares of their weights, which allows for weights that go with the values, or is empty.
double weighted_mean_error(const Welford& values, const Welford& by_squares);

/// What a mean loss over this many samples may lack if labels are classes or counts. An outcome
/// that none of them has may occur once in as many, and then costs the logarithm of that.
double unseen_outcome_error(double samples);

/// How well some x fits the samples that it was learned from.
struct TrainingLoss {
  double mean = kUnknown;
  double weight = 0;     ///< Of all those samples, however long ago.
  double deviation = 0;  ///< Of one sample's loss.
};

/// The loss of the latest samples before they were learned from. It keeps two buckets, and when the
/// newer is full that becomes the older.
class RecentRisk {
 public:
  /// `samples` is the effective size of all so far. The rest serves `carried_over_to`, and `then`
  /// is of the x at which the batch was evaluated.
  void add(const Welford& batch, double samples, const Welford& by_squares = {},
           const TrainingLoss& then = {});

  /// It describes the iterates that the samples met, which the run has since left.
  [[nodiscard]] Welford estimate() const { return recent().losses; }
  /// Writes the estimate to `risk` and `risk_error` of a summary or of a row of the trace.
  template <class Report>
  void describe(Report& report) const {
    const Bucket bucket = recent();
    report.risk = bucket.losses.mean;
    report.risk_error = weighted_mean_error(bucket.losses, bucket.by_squares);
  }
  /// For the current x. The error includes how far that may be from those iterates, and if that is
  /// too far to tell, both figures are unknown.
  [[nodiscard]] RiskEstimate carried_over_to(const TrainingLoss& now) const;

  void transfer(Sections& sections);

 private:
  struct Bucket {
    Welford losses;
    Welford by_squares;
    // Sums, by the weight of each batch, of the `TrainingLoss` of the x that it met.
    double training_loss = 0;
    double training_weight = 0;

    void merge(const Bucket& other);
  };

  [[nodiscard]] Bucket recent() const;

  Bucket older_;
  Bucket newer_;
};

}  // namespace riskmin::detail
