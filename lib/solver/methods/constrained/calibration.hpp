#pragma once

// The search knows the slopes of the means, but their levels only from its few samples. So the last
// calls each have a new sample, at points that close in on the limits from the safe side.

#include <cstdint>
#include <vector>

#include "lib/solver/methods/constrained/program.hpp"
#include "lib/solver/methods/constrained/replications.hpp"

namespace riskmin::detail {

class Calibration {
 public:
  Calibration() = default;
  /// With an empty model, x stays and is only judged. `earlier` is a point to fall back towards.
  Calibration(Vec x, LocalModel model, Verdict earlier);

  /// One stage, of a share of `calls_left`. False if there was none to make.
  bool advance(Replications& replications, const FeasibleSet& set, std::uint64_t calls_left);

  /// To the last stage that has proved feasible, if x has not.
  void fall_back(const Replications& replications);

  [[nodiscard]] const Vec& x() const { return x_; }
  [[nodiscard]] bool has_verdict() const { return !stages_.empty(); }
  [[nodiscard]] Verdict verdict(const Replications& replications) const;

 private:
  struct Stage {
    Vec x;
    std::vector<Observed> seen;

    friend void transfer(Archive& archive, Stage& s) { archive(s.x, s.seen); }
  };

  /// All stages carried over to one point, for each response.
  struct Estimates {
    Vec means;
    Vec errors;
    Vec slope_factors;  ///< By which the stages correct the model's slopes.
    std::vector<Observed> pooled;
  };

  friend void transfer(Archive& archive, Calibration& c) {
    archive(c.x_, c.model_, c.earlier_, c.stages_, c.stages_left_);
  }

  [[nodiscard]] Estimates estimates_at(const Vec& x) const;
  [[nodiscard]] Verdict verdict_at(const Vec& x, const Replications& replications,
                                   double wrong) const;
  bool retreat(const FeasibleSet& set);
  void move(const Replications& replications, const FeasibleSet& set, double calls_left);

  Vec x_;
  LocalModel model_;
  Verdict earlier_;
  std::vector<Stage> stages_;
  std::uint64_t stages_left_ = 0;
};

}  // namespace riskmin::detail
