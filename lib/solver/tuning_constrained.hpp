#pragma once

// The constants of the loop for limits on means and whole numbers, in the manner of tuning.hpp. Its
// cloud shares those of tuning_without_gradients.hpp.

#include <array>
#include <cstdint>

#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail::tuning {

namespace constrained {
/// Without a budget of calls, the first cycle has this many for each entry, and each later one the
/// next factor more. A resumed run begins another if its budget has grown by the last share.
inline constexpr double kFirstCycle = 100;
inline constexpr double kCycleGrowth = 3;
inline constexpr double kWorthACycle = 0.25;
/// After this share of max_seconds, the rate of calls is known, and a cycle is to end by the next.
inline constexpr double kTimeForRate = 0.1;
inline constexpr double kPlannedTime = 0.9;
/// Until then, the start gets at most this many calls.
inline constexpr std::uint64_t kMostTimedStart = 20;
/// Shares of a cycle: for the start, and for the value at a whole answer.
inline constexpr double kStartShare = 0.01;
inline constexpr double kValueShare = 0.03;
/// The middle of the ranges is tried too if the budget is this many times the calls at the start.
inline constexpr std::uint64_t kCallsForMiddle = 10;
/// While each point is clearly better, the next lies halfway from it to the far end of the ranges.
inline constexpr std::array kStepsThroughMiddle{1.0, 1.5, 1.75};
/// The search has at least the first share. It ends at the second, or at the third while it is
/// travelling, or at the fourth if only an estimate is left to make.
inline constexpr double kLeastSearch = 0.15;
inline constexpr double kUsualSearch = 0.55;
inline constexpr double kLongSearch = 0.7;
inline constexpr double kLongestSearch = 0.93;
/// Limits that do not bind are left at least this many calls.
inline constexpr double kCallsForLooseLimits = 200;
/// Without limits, a search that is still far coarser than the grid ends at this share.
inline constexpr double kCoarseSearch = 0.82;
/// With whole numbers alone, the calibration leaves the race the calls after this share.
inline constexpr double kGridCalibration = 0.85;
/// With both kinds of variable, the first search and the race end at these shares.
inline constexpr double kMixedSearch = 0.45;
inline constexpr double kMixedRace = 0.6;
/// The search's loss counts this many times its sampling error, to allow for bias.
inline constexpr double kSearchBias = 1.5;
/// The chance that a bound on the means is wrong. The rest of 5% allows for errors of the model.
inline constexpr double kWrongBound = 0.03;
/// A limit shares that chance if it is within this many standard errors of its mean.
inline constexpr double kNearLimit = 4;
}  // namespace constrained

namespace feasible_set {
/// Newton steps onto the nonlinear constraints, and the interval of their differences in scales.
inline constexpr int kMostRestorations = 50;
inline constexpr double kInterval = 1e-7;
/// Such a step aims this share of a constraint's range over a scale inside of an inequality, and an
/// equation holds to the same share.
inline constexpr double kMargin = 1e-10;
/// If the start cannot be moved into the set, this many points around it are tried.
inline constexpr int kRestarts = 30;
/// Branches in the search for a whole point, and tries at rounding a cloud's point within the set.
inline constexpr int kMostBranches = 5000;
inline constexpr int kMostRoundings = 40;
/// The first branches are taken by their distance.
inline constexpr int kNearestBranches = 200;
/// An entry this near to a whole number counts as one, and a linear constraint holds to this share.
inline constexpr double kRounding = 1e-9;
}  // namespace feasible_set

namespace search {
/// A whole entry's scale is at least this, and this share of its range.
inline constexpr double kLeastWholeScale = 2;
inline constexpr double kWholeRangeShare = 0.2;
/// A range of up to this many whole numbers is taken to be meant, whatever the start.
inline constexpr double kWidestWholeRange = 1000;
/// Its deviation is at least the first, and below the second the grid is all that is left to
/// search.
inline constexpr double kLeastWholeDeviation = 0.5;
inline constexpr double kAtGrid = 0.9;
/// A cycle's budget pays for at least this many rounds.
inline constexpr double kFewestRounds = 12;
/// The weight of a round in the running means of the multipliers and of the search's loss.
inline constexpr double kSmoothing = 0.3;
/// Gradients are set aside if the values' slopes differ from them by this share, and by this many
/// deviations of a chi-square variable.
inline constexpr double kGradientError = 0.2;
inline constexpr double kGradientDeviations = 8;
/// A violated limit has no slope if a deviation of the cloud changes it by less than this share.
/// The cloud then grows by the next factor, up to the last number of scales.
inline constexpr double kBlind = 1e-6;
inline constexpr double kBlindGrowth = 1.6;
inline constexpr double kWidestBlind = 1e6;
/// An output has exploded, as the wait in a queue that is unstable does, if it is this many times
/// as far above its limit as is usual. The cloud shrinks if the next share of a round has.
inline constexpr double kExplosion = 10;
inline constexpr double kManyExplosions = 0.05;
/// An output's slope at its limit is at least this share of its slope over the cloud.
inline constexpr double kMostFlattening = 0.1;
}  // namespace search

namespace program {
/// A violation costs this many times as much as a move of the same length.
inline constexpr double kViolationCost = 1e4;
/// A multiplier is at most this many times the one that would balance the objective's whole slope.
inline constexpr double kLargestMultiplier = 5;
/// A curvature counts as at least this share of the objective's slope.
inline constexpr double kLeastCurvature = 1e-4;
/// The constraints' curvature corrects a step this often, by at most this share of their change.
inline constexpr int kCorrections = 2;
inline constexpr double kLargestCorrection = 0.5;
/// Restoring a limit may take this share of the longest step.
inline constexpr double kRestoringShare = 0.8;
/// A step that is too long is damped at most this often.
inline constexpr int kMostDampings = 10;
}  // namespace program

namespace calibration {
/// It has this many stages, each this many times as large as the last.
inline constexpr std::uint64_t kStages = 7;
inline constexpr double kGrowth = 1.6;
/// There are fewer if the first would have fewer calls than this, and than all calls over the next.
inline constexpr double kSmallestStage = 30;
inline constexpr double kFewestStages = 8;
/// The relative error of the search's slopes, and that of a line over a stage's distance from x.
inline constexpr double kSlopeError = 0.4;
inline constexpr double kCurvatureError = 0.15;
/// A slope is corrected by at most this factor, either way.
inline constexpr double kLargestCorrection = 5;
/// In typical points' distances from the centre of the search's last cloud.
inline constexpr double kReach = 4;
/// A stage moves x by at most this many of those, and the last one by the next.
inline constexpr double kLongestMove = 1;
inline constexpr double kLongestLastMove = 0.4;
/// Until the last, stages aim at this many times the margins.
inline constexpr double kCaution = 1.3;
/// A stage is far over a limit from this many standard errors on.
inline constexpr double kFarOver = 2.5;
/// The variance that the search has seen counts as this many calls.
inline constexpr double kPriorCalls = 10;
/// The margins depend on x, so the last point is solved for this often, with this much to spare.
inline constexpr int kLastSolves = 4;
inline constexpr double kSpare = 1.02;
/// After rounding, it walks at most this many steps on the grid, and looks at this many neighbours.
inline constexpr int kMostGridSteps = 30;
inline constexpr int kMostGridTrials = 300;
}  // namespace calibration

namespace race {
/// New neighbours in a round: at least this many, or two for each whole entry.
inline constexpr double kFewestNeighbours = 4;
/// A new one gets as many samples as the calls allow this many rounds of them, within these limits.
inline constexpr double kRounds = 8;
inline constexpr double kFewestSamples = 2;
inline constexpr double kMostFirstSamples = 16;
/// A point drops out once it is worse, or over a limit, with this chance of an error.
inline constexpr double kWrongVerdict = 0.01;
/// The search's model of a gain counts as at most this many samples, and is off by the next share.
inline constexpr double kMostModelSamples = 16;
inline constexpr double kModelError = 0.3;
/// Points are looked at again and again, which divides the chance allowed for a bound by this.
inline constexpr double kLooks = 3;
/// A point leads only if this share of the calls that are left could prove it feasible.
inline constexpr double kLeaderShare = 0.5;
/// Once all in the race have as many samples, that number grows by this factor.
inline constexpr double kGrowth = 1.5;
/// The race is over when the leader and every neighbour have this many samples.
inline constexpr double kSettledSamples = 64;
/// The continuous entries can mend a limit if a slope of it is this many standard errors. They move
/// at most the next number of the cloud's deviations for that.
inline constexpr double kClearSlope = 4;
inline constexpr double kMostDeviations = 6;
}  // namespace race

}  // namespace riskmin::detail::tuning
