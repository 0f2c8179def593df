#pragma once

// A local search on the grid. The leader and its neighbours get the same samples, and more of them
// for as long as they may still win.

#include <cstdint>
#include <vector>

#include "lib/solver/methods/constrained/grid_moves.hpp"
#include "lib/solver/methods/constrained/replications.hpp"

namespace riskmin::detail {

class Race {
 public:
  Race() = default;
  /// The points lie in the set, and the first leads. Those that are feasible need not prove it
  /// again. It plans for about this many calls.
  Race(const std::vector<Verdict>& points, LocalModel model, const FeasibleSet& set, Index limits,
       double calls);

  /// One round of at most `calls_left` calls. False if there was none to make.
  bool advance(Replications& replications, const FeasibleSet& set, std::uint64_t calls_left);

  /// The best point that surely meets the limits, or else the leader.
  [[nodiscard]] const Vec& x() const { return runners_[winner_].x; }
  [[nodiscard]] Verdict verdict(const Replications& replications) const;
  /// Whether every neighbour of x has proved no better.
  [[nodiscard]] bool is_settled() const { return settled_; }

 private:
  struct Runner {
    Vec x;
    Vec prices;     ///< See `GridPoint`.
    Mat responses;  ///< On the race's first samples.
    bool has_led = false;
    Verdict known{};  ///< From before the race.

    /// The objective, with what the limits that have a price would cost.
    [[nodiscard]] Vec scores() const;
    friend void transfer(Archive& archive, Runner& r) {
      archive(r.x, r.prices, r.responses, r.has_led, r.known);
    }
  };

  /// By the limits that have no price.
  struct Standing {
    bool sure = false;
    bool out = false;
    double violation =
        0;  ///< In deviations of a call, and 0 if the calls left could prove it feasible.
  };

  friend void transfer(Archive& archive, Race& r) {
    archive(r.runners_, r.model_, r.leader_, r.previous_leader_, r.winner_, r.first_samples_,
            r.neighbours_, r.first_sample_, r.on_newcomers_, r.spent_, r.settled_);
    Archive::require(r.runners_.empty() ||
                     std::max({r.leader_, r.previous_leader_, r.winner_}) < r.runners_.size());
  }

  [[nodiscard]] Standing standing_of(const Runner& runner, const Replications& replications,
                                     double calls_left) const;
  [[nodiscard]] std::vector<Observed> observed(const Runner& runner,
                                               const Replications& replications) const;
  [[nodiscard]] double believed_gain(const Runner& holder, const Runner& challenger,
                                     const Observed& seen) const;
  [[nodiscard]] std::size_t best_of(const std::vector<std::size_t>& entrants,
                                    std::size_t holder) const;
  std::vector<std::size_t> rank(const Replications& replications, double calls_left);
  bool enter(const Vec& x, const FeasibleSet& set);
  bool enter_neighbours(const FeasibleSet& set);
  [[nodiscard]] std::vector<Index> plan(const std::vector<std::size_t>& racing) const;
  [[nodiscard]] std::vector<Index> plan_second_look(const FeasibleSet& set) const;
  bool call(Replications& replications, std::vector<Index> more, std::uint64_t calls_left);

  std::vector<Runner> runners_;
  LocalModel model_;
  std::size_t leader_ = 0;
  std::size_t previous_leader_ = 0;
  std::size_t winner_ = 0;
  Index first_samples_ = 0;
  Index neighbours_ = 0;  ///< New ones in a round.
  std::optional<std::uint64_t> first_sample_;
  Index on_newcomers_ = 0;  ///< Calls, as is the next.
  Index spent_ = 0;
  bool settled_ = false;
};

}  // namespace riskmin::detail
