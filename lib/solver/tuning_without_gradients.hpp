#pragma once

// The constants of the loops that see only values, in the manner of tuning.hpp. They were chosen on
// the problems that bench/peers/no_gradients.py calls "tuned", and on those of bench/simulation.

#include <cstdint>

#include "lib/solver/tuning.hpp"

namespace riskmin::detail::tuning {

namespace quasi_newton {
/// A budget that pays for fewer gradients of one sample goes to differences of whole groups.
inline constexpr double kFewestGradients = 4;

/// An interval balances the curvature against this relative error of a value (Gill, Murray and
/// Wright 1981), within these shares of its entry's scale.
inline constexpr double kValueError = 1e-14;
inline constexpr double kShortestInterval = 1e-10;
inline constexpr double kFirstInterval = 1e-7;
inline constexpr double kLongestInterval = 1e-6;
/// A step of fewer intervals than this changes the differences by no more than their errors.
inline constexpr double kIntervalsPerStep = 100;

/// Steps move no entry by more than this many times its scale, at first and at most.
inline constexpr double kFirstRadius = 0.5;
inline constexpr double kLargestRadius = 2;
inline constexpr double kSmallestRadius = 1e-6;
inline constexpr double kRadiusCut = 4;
/// A longer step than this needs a slope that stands out of the noise, and on a batch smaller than
/// the next constant it must also do well on a new sample.
inline constexpr double kLongStep = 0.25;
inline constexpr std::uint64_t kTrustedBatch = 16;
/// Cuts of a step, on a batch below that size and on a larger one.
inline constexpr int kMostCheapCuts = 12;
inline constexpr int kMostCuts = 4;
/// A new batch goes back to where the last began if x is this many standard errors worse.
inline constexpr double kSetback = 2;
/// A value costs less than a gradient, so a search may refine its step once for this many entries.
inline constexpr double kEntriesPerRefinement = 4;

/// The first curvature of each entry follows its own slope, and this share of the mean square of
/// all slopes in case its own is small by chance.
inline constexpr double kCommonSlope = 0.1;
/// Where a step meets less curvature than expected, all curvatures are scaled down with it (Oren
/// and Luenberger 1974; Al-Baali 1998), but by no more than this factor.
inline constexpr double kLeastScaling = 0.1;
/// Samples disagree on the curvature if the variance of their mean change of slope is above this
/// share of its square. A change counts as at least the next share of the expected one.
inline constexpr double kDisagreement = 0.3;
inline constexpr double kLeastChange = 0.01;
/// Larger batches may agree, so the loop gives way only if the budget has fewer than this many for
/// each entry. It also does after this many batches on which a slope led nowhere.
inline constexpr double kBatchesPerEntry = 16;
inline constexpr std::uint64_t kMostStalls = 2;
/// Either needs this share of the calls so far to be left.
inline constexpr double kCallsForChange = 0.4;

/// A batch is left when the decrement is below a share of the sampling error. That share is this
/// times the batch's share of the budget, so that cheap batches are used to learn the curvature.
inline constexpr double kThresholdPerShare = 4;
/// A batch that is this share of the budget is not evaluated again after a step that went as the
/// model said, to within the next share, unless the decrement was this many sampling errors.
inline constexpr double kDearBatch = 1.0 / 32;
inline constexpr double kModelError = 0.5;
inline constexpr double kSmallDecrement = 3;
/// At a kink the decrement stays large, so a step that gains this share of the threshold ends the
/// batch too.
inline constexpr double kLeastGain = 0.05;
/// A batch is as large as all before it, up to this share of the budget and this many slopes.
inline constexpr double kLargestShare = 1.0 / 8;
inline constexpr double kMostSlopes = 1 << 20;
/// Without a budget, batches are planned as for one of this many samples or times those so far.
inline constexpr double kLeastHorizon = 1 << 16;
inline constexpr double kHorizonGrowth = 64;
/// Each batch discounts the mean of earlier ones, and their variance, by these factors.
inline constexpr double kDiscount = 0.9;
inline constexpr double kVarianceDiscount = 0.5;
/// Earlier batches are stale if a new one is this many variances from them, judged with at least
/// this many degrees of freedom.
inline constexpr double kStale = 6;
inline constexpr double kFewestDegrees = 4;
/// A slope of exactly 0 in all of this many samples is taken for a plateau.
inline constexpr std::uint64_t kPlateauSamples = 4;
/// After the first look for jumps, later ones get these shares of the calls so far and of the
/// budget.
inline constexpr double kJumpShare = 0.05;
inline constexpr double kJumpShareOfBudget = 0.005;
/// A sample is suspected of a jump if a step raised it this many times as much as a typical one.
inline constexpr double kOutlier = 10;
}  // namespace quasi_newton

namespace tail_gradients {
/// A smaller budget does not pay for the checks that these gradients rely on.
inline constexpr double kFewestCalls = 2 * simulator::kFewestCallsLeft;
/// Batches are planned for a tail that is this many times as full as it should be.
inline constexpr double kCrowding = 1.5;
/// The first look for jumps lowers the tail's threshold by this many scales, to have a sample in
/// it.
inline constexpr double kLowering = 10;
}  // namespace tail_gradients

namespace jumps {
/// The first look is along this share of the scales.
inline constexpr double kLength = 0.25;
/// Slopes along a segment are differences over this share of it.
inline constexpr double kInterval = 1e-6;
/// A path is smooth if the trapezoid rule is right to this share of its steepest slope.
inline constexpr double kSmooth = 1e-2;
/// Slopes that are all this many times as steep as the chords between them are noise.
inline constexpr double kNoisy = 1e3;
/// The segment is halved at most this often, and has a jump if no kink or curvature could explain
/// its change this many times in a row.
inline constexpr int kMostHalvings = 8;
inline constexpr int kConvincingHalvings = 3;
/// A jump is held to be free of noise if this many samples agree on the values beside it.
inline constexpr std::uint64_t kComparedSamples = 4;
/// After such jumps the stencil runs until this check of the simulator, at 40% of the budget.
inline constexpr int kChecksBeforeCloud = 3;
}  // namespace jumps

/// A point moves at most this share of the way to a bound, where an objective is often singular,
/// unless the bound is within the next share of its scale.
inline constexpr double kShareToBound = 0.75;
inline constexpr double kNearBound = 0.02;

/// Samples that fail wherever they are tried are left out, up to this many or half of all.
inline constexpr std::uint64_t kFewBrokenSamples = 6;

namespace cloud {
/// A full quadratic in more entries than this takes a millisecond a call to fit.
inline constexpr std::int64_t kMostEntries = 30;
/// The budget must pay for this many first rounds.
inline constexpr double kFewestRounds = 3;
/// Calls in a round, as shares of the model's terms: the first, and later ones. A round also has at
/// least the next share of the points that the fit uses, which bounds the time of fits.
inline constexpr double kFirstRound = 0.7;
inline constexpr double kLaterRound = 0.2;
inline constexpr double kShareOfFit = 0.1;
inline constexpr double kLargestRound = 1 << 15;
/// One call in this many is at the centre.
inline constexpr std::int64_t kCallsPerCentre = 8;
/// Squared distances from the centre vary by this share around the number of entries.
inline constexpr double kRadialSpread = 0.5;

/// With common numbers, a sample is called at the centre and at up to this many pairs of points.
inline constexpr std::int64_t kMostPairs = 4;
/// A few samples may all lack a rare jump, so such a round takes at least this share of the budget,
/// up to this many calls.
inline constexpr double kLeastShareOfBudget = 1.0 / 200;
inline constexpr double kLargestLeastRound = 250;
/// Its radius aims at this many standard errors of x, times this power of the points in the fit.
inline constexpr double kRadiusInErrors = 3;
inline constexpr double kRadiusPower = 1.0 / 6;
/// Those errors are along a direction of which this share is flatter, and a slope's error counts as
/// at least the next share of the gradient.
inline constexpr double kFlatShare = 0.3;
inline constexpr double kLeastSlopeError = 1e-4;
/// Its size changes by this power of the miss, and by no more than the next factor either way.
inline constexpr double kResizingPower = 0.25;
inline constexpr double kMostResizing = 1.22;
/// A long step is taken back if the same samples find it worse by this many standard errors.
inline constexpr double kPairedSetback = 3;

/// A fit uses all points within this many times that squared distance, and at least one for each
/// term.
inline constexpr double kNear = 2;
/// Its residuals count as noise once there are this many points for each term.
inline constexpr std::int64_t kPointsForResidual = 3;
/// Points are forgotten when there are this many times as many as the fit uses, or this many
/// numbers in all.
inline constexpr std::int64_t kKeptPerUsed = 8;
inline constexpr std::int64_t kMostKeptNumbers = 1 << 21;
/// High values are noisier and less quadratic, and count for less. Within this many deviations of
/// the noise all count alike, or skewed noise would pull the fit away from the mean.
inline constexpr double kEvenNoise = 9;
/// They also do after this many short steps in a row, so that rare high values get their due.
inline constexpr std::uint64_t kCalmSteps = 2;
inline constexpr double kLowQuantile = 0.05;
/// The penalty that draws the Hessian towards a multiple of the identity, for each point: at
/// first, at least and at most. The next one only keeps the other terms defined.
inline constexpr double kFirstPenalty = 1e-3;
inline constexpr double kLeastPenalty = 1e-8;
inline constexpr double kLargestPenalty = 0.3;
inline constexpr double kRidge = 1e-9;
/// The penalties on the Hessian and on the gradient, while there are few points for each entry.
inline constexpr double kFewPointsPenalty = 100;
inline constexpr double kFewPointsSlopePenalty = 0.2;

/// A curvature counts as at least this many standard errors of a slope, plus this share of the
/// root mean square of the slopes.
inline constexpr double kLeastCurvature = 2;
inline constexpr double kSlopeDamping = 0.1;
/// Steps are at most this many times a typical point's distance, and long from the next share on.
inline constexpr double kLongestStep = 1.5;
inline constexpr double kLongStep = 0.5;
/// A slope shows if the decrement is this many sampling errors, and scales follow x at the next.
inline constexpr double kSignal = 2;
inline constexpr double kClearSignal = 4;
/// The curvature is resolved if its median is this many times the least.
inline constexpr double kResolved = 2;
/// A fit is poor if its residuals are this many times the noise at the centre, and good below the
/// next. It is also poor if its cubic terms are this many deviations above chance.
inline constexpr double kPoorFit = 2.5;
inline constexpr double kGoodFit = 1.5;
inline constexpr double kCubicDeviations = 2;
/// The factors by which the cloud's size changes.
inline constexpr double kFastGrowth = 1.3;
inline constexpr double kSlowGrowth = 1.15;
inline constexpr double kSlowShrinking = 0.9;
inline constexpr double kFastShrinking = 0.65;
/// An axis is stretched by this power of its curvature, which is over half the way, and by no more
/// than this factor.
inline constexpr double kStretchPower = -0.3;
inline constexpr double kMostStretch = 1.6;
/// An entry's deviation is at most its scale. Until the curvature exceeds a single call's noise, a
/// large bias could pass for noise, and the deviation is at most this share of that.
inline constexpr double kCautiousWidth = 0.5;
/// It is also at most its distance from a bound over this, or with common numbers over the next. At
/// a bound it may still be its scale over the third, or its whole range over the last.
inline constexpr double kDeviationsToBound = 4;
inline constexpr double kPairedDeviationsToBound = 2.5;
inline constexpr double kScalesAtBound = 30;
inline constexpr double kRangeAtBound = 8;
/// A range of more scales than this was given only to be safe, and tells nothing.
inline constexpr double kMostScalesInRange = 11;
/// No direction is thinner than this share of the scales.
inline constexpr double kThinnest = 1e-11;

/// The noise at earlier centres keeps this weight, or the next after a long step or a fall of its
/// variance by the last factor.
inline constexpr double kNoiseMemory = 0.85;
inline constexpr double kShortNoiseMemory = 0.3;
inline constexpr double kNoiseFall = 1000;
/// A step is taken back if it raised the centre's value by this many standard errors. The noise
/// there counts as at most the next factor times what it was before.
inline constexpr double kSetback = 5;
inline constexpr double kNoiseRise = 3;
/// Values that differ by less than this share count as equal.
inline constexpr double kRounding = 1e-11;
/// The cloud shrinks if this share of a round fails, and the run ends after this many rounds in a
/// row in which the centre did.
inline constexpr double kManyFailures = 0.2;
inline constexpr std::uint64_t kMostFailedRounds = 20;
/// With a tolerance, which it cannot tell, and no budget, a run ends after this many calls.
inline constexpr std::uint64_t kMostCalls = budgets::kDefault;
}  // namespace cloud

namespace final_check {
/// This share of a budget is kept for it, and at least this many calls.
inline constexpr double kShare = 0.025;
inline constexpr std::uint64_t kFewestCalls = 8;
/// A CVaR's points are compared only if each gets this many samples in the tail.
inline constexpr double kFewestTailSamples = 20;
/// It uses what else is left over up to this many times that.
inline constexpr std::uint64_t kMostReserves = 4;
/// A run that has converged spends no more on it than its calls so far over this.
inline constexpr std::uint64_t kDivisorWhenConverged = 10;
/// All points get this many samples at first, if the calls allow.
inline constexpr std::uint64_t kFewestFirstSamples = 3;
inline constexpr std::uint64_t kMostFirstSamples = 16;
/// A method's own estimate of the value may stand if its batches have reached this size.
inline constexpr std::uint64_t kSettledBatch = 32;
/// Two estimates of one value disagree if they are this many standard errors apart.
inline constexpr double kErrors = 2;
}  // namespace final_check

}  // namespace riskmin::detail::tuning
