#pragma once

#include <utility>

#include "lib/models/moments.hpp"
#include "lib/samples/sections.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {

/// The loss of the latest samples before they were learned from. It keeps two buckets, and when the
/// newer is full that becomes the older.
class RecentRisk {
 public:
  /// `samples` is the effective size of all so far.
  void add(const Welford& batch, double samples) {
    if (static_cast<double>(newer_.count) >= tuning::risk::kRecentShare * samples)
      older_ = std::exchange(newer_, {});
    newer_.merge(batch);
  }

  /// The older bucket is left out once the newer has half its size.
  [[nodiscard]] Welford estimate() const {
    Welford both = newer_;
    if (2 * newer_.count < older_.count) both.merge(older_);
    return both;
  }

  /// Sets `risk` and `risk_error` of a summary or of a row of the trace.
  template <class Report>
  void describe(Report& report) const {
    const Welford risk = estimate();
    report.risk = risk.mean;
    report.risk_error = risk.standard_error();
  }

  void transfer(Sections& sections) { sections("risk", 1, older_, newer_); }

 private:
  Welford older_;
  Welford newer_;
};

}  // namespace riskmin::detail
