#pragma once

// A paired cloud whose steps are those of sequential quadratic programming. Its centre moves off
// the grid, and its calls are rounded onto it.

#include <cstdint>

#include "lib/solver/methods/constrained/replications.hpp"
#include "lib/solver/methods/constrained/responses.hpp"

namespace riskmin::detail {

class Search {
 public:
  Search(Vec scales, Index multipliers, bool has_gradients);

  /// Begins a new cloud at x, with the last one's deviations where the set still lets it move.
  void begin(const Vec& x, const FeasibleSet& set);
  /// One round of at most `calls_left` calls, sized for a `budget` in all. False if too few are
  /// left.
  bool advance(Replications& replications, const FeasibleSet& set, double budget,
               std::uint64_t calls_left, std::uint64_t seed);

  [[nodiscard]] const Vec& x() const { return x_; }
  [[nodiscard]] const Vec& scales() const { return scales_; }
  [[nodiscard]] FeasibleSet::Metric metric() const { return metric_of(shape_, scales_); }
  /// Its outputs have the slopes that they have at their limits. It is empty before the first fit.
  [[nodiscard]] LocalModel model() const;
  [[nodiscard]] double multiplier(Index k) const { return multipliers_[k] / flattening(k); }
  /// The objective at the last round's centre.
  [[nodiscard]] const Observed& centre() const { return centre_; }
  [[nodiscard]] bool can_move() const { return shape_.cols() > 0; }
  [[nodiscard]] bool is_travelling() const { return short_moves_ < tuning::cloud::kCalmSteps; }
  /// Whether the cloud is as narrow in its whole entries as their grid allows.
  [[nodiscard]] bool is_at_grid(const FeasibleSet& set) const;
  /// By how much x is worse than the best point with the same means, from the errors of slopes.
  [[nodiscard]] double loss() const { return loss_; }
  [[nodiscard]] bool still_improving() const { return improving_; }
  [[nodiscard]] bool gradients_disagreed() const { return data_.gradients_disagreed(); }

 private:
  friend void transfer(Archive& archive, Search& s) {
    archive(s.x_, s.last_good_, s.scales_, s.shape_, s.last_move_, s.data_, s.model_,
            s.multipliers_, s.usual_, s.depths_, s.centre_, s.loss_, s.rounds_, s.failed_rounds_,
            s.short_moves_, s.blind_, s.improving_);
  }

  struct Round {
    Mat points;
    Mat responses;
    Index each;  ///< Calls of a sample, of which the first is at the centre.
  };

  void limit_shape(const FeasibleSet& set);
  [[nodiscard]] Region bounds_for(const FeasibleSet& set) const;
  Round call(Replications& replications, const FeasibleSet& set, Index samples, Index moved,
             Rng& rng);
  void tame(Mat& responses, Index each, const Replications& replications);
  bool centre_holds(const Round& round, Replications& replications);
  bool leave_blindness(const Round& round);
  [[nodiscard]] double largest_size_factor() const;
  [[nodiscard]] double flattening(Index k) const;
  void step(const FittedQuadratic& lagrangian, const FeasibleSet& set);

  Vec x_;
  Vec last_good_;
  Vec scales_;
  Mat shape_;
  Vec last_move_;
  ResponseData data_;
  LocalModel model_;
  Vec multipliers_;
  Vec usual_;   ///< For each limit, how far from it an output has been at centres that mostly met
                ///< it.
  Vec depths_;  ///< For each limit, how far below it an output has been at all.
  Observed centre_;
  double loss_ = 0;
  std::uint64_t rounds_ = 0;
  std::uint64_t failed_rounds_ = 0;
  std::uint64_t short_moves_ = 0;  ///< In a row.
  bool blind_ = false;             ///< Whether a violated limit has shown no slope.
  bool improving_ = false;
};

}  // namespace riskmin::detail
