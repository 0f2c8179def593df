#pragma once

// The solver's constants, grouped by the part that uses them. A comment names the source of a value
// that has one. The others are empirical: their comment says what they trade, and bench/accuracy
// and bench/simulation show the effect of a change. Throughout, n counts samples and p unknowns, H
// is the Hessian, S the covariance of single gradients, and the sampling error is tr(H^-1 S) / n.

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <limits>

namespace riskmin::detail::tuning {

/// A number of samples that grows with the unknowns.
struct SampleCount {
  double least;
  double per_unknown;

  [[nodiscard]] constexpr double at(double p) const { return std::max(least, per_unknown * p); }
};

inline constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// Fewer samples than this may have a zero gradient or a zero variance by chance.
inline constexpr std::uint64_t kConvincingSamples = 1024;
/// A gradient within this many standard errors of zero may have either sign.
inline constexpr double kSignificantErrors = 3;
/// The confidence of every bound and interval. Messages and the manual state it too.
inline constexpr double kConfidence = 0.95;

/// Sample numbers of a generator that no run reaches, for draws that must be independent of a run.
namespace reserved_samples {
inline constexpr std::uint64_t kSimulatorChecks = std::uint64_t{1} << 48U;
inline constexpr std::uint64_t kCurvature = std::uint64_t{1} << 49U;
inline constexpr std::uint64_t kEstimate = std::uint64_t{1} << 50U;
inline constexpr std::uint64_t kFinalCheck = std::uint64_t{1} << 51U;
}  // namespace reserved_samples

namespace matrices {
/// The most unknowns with full matrices. Factoring one then takes about 10 ms.
inline constexpr std::size_t kLargestFull = 512;
/// The same if standard errors are wanted, which need full matrices.
inline constexpr std::size_t kLargestWithErrors = 2048;
}  // namespace matrices

namespace schedule {
/// First batches. With a full Hessian a few samples for each unknown make it nonsingular. A user's
/// objective starts smaller, as its calls may be slow.
inline constexpr SampleCount kFirstFullModel{64, 4};
inline constexpr SampleCount kFirstFullObjective{8, 4};
inline constexpr SampleCount kFirstWideObjective{64, 0};
/// A wide window costs many sweeps over x, which a few sparse rows would not repay.
inline constexpr SampleCount kFirstWideModel{1024, 1.0 / 16};
/// Under a budget of calls the first batch has at most one sample for this many calls, which leaves
/// room for many steps, but keeps enough samples for a variance.
inline constexpr double kCallsPerFirstSample = 300;
inline constexpr double kSmallestFirstBatch = 4;

/// From this many samples on, the minimizer moves so little that a quadratic can stand in for them.
inline constexpr SampleCount kEnoughToFoldModel{4096, 100};
inline constexpr SampleCount kEnoughToFoldObjective{64, 40};
/// Under a budget of calls, folding begins sooner: at one sample for this many calls of the budget,
/// or once fewer than this many calls are left for each that was spent.
inline constexpr double kCallsPerUnfoldedSample = 150;
inline constexpr std::uint64_t kCallsLeftPerCallSpent = 4;
/// A window whose first decrement is within this many sampling errors began near its minimizer.
inline constexpr double kSettledErrors = 10;

/// Once samples are folded, a batch is this share of them. A larger one would be evaluated at an
/// older x, and a smaller one costs more factorizations.
inline constexpr double kPooledBatchShare = 0.25;
/// A window that is solved by conjugate gradients must repay them, so its batch is larger: this
/// many times the samples so far, or on a generator that folds at least this many for each unknown.
inline constexpr double kWideGrowth = 3;
inline constexpr double kWideBatchPerUnknown = 8;
/// Weights decay between batches only, so a half-life spans this many of them.
inline constexpr double kBatchesPerHalfLife = 8;
/// Towards a tolerance, a batch aims a little past the samples needed, and is at least this share
/// of those so far, so that the test is not repeated on every few samples.
inline constexpr double kAimPastNeed = 1.02;
inline constexpr double kSmallestBatchShare = 1.0 / 16;
/// What is left of a budget joins the batch before it if it is under that batch's size over this.
inline constexpr std::uint64_t kRemainderDivisor = 4;
/// A batch costs a call for each sample, and as much again for a trial step.
inline constexpr std::uint64_t kPassesPerBatch = 2;
/// If the first batch is also the last, it leaves calls for curvature too.
inline constexpr std::uint64_t kPassesOfOnlyBatch = 3;

/// A finite sum is first learned up to this share of its samples. The rest then gives a risk on
/// samples that were not learned from.
inline constexpr double kLearnedShare = 0.8;
/// With few samples for each unknown, only this times n^(2/3) are kept back, if that is less.
inline constexpr double kHeldOutFactor = 1.25;
/// A stream may end just after a batch. Its risk is then from the held-out samples alone only if it
/// has at least the planned number over this.
inline constexpr std::uint64_t kHeldOutShortfall = 4;
/// Its windows grow by this factor, so that all earlier ones cost a third of the last.
inline constexpr double kFiniteGrowth = 4;
/// From this size on, a pass over a finite sum costs enough to put off a step that gains little.
inline constexpr std::uint64_t kLargeFiniteSum = 100'000;
/// A stream that ends within its first batch is split like a finite sum if it has this many rows.
inline constexpr std::uint64_t kFewestToSplit = 10;

/// Shuffles move runs of neighbouring samples, which keeps reading sequential. There are at least
/// this many runs, so that sorted data is still well mixed, and they are at most this long.
inline constexpr std::uint64_t kRunsOfFiniteSum = 16384;
inline constexpr std::uint64_t kLongestRunOfFiniteSum = 256;
inline constexpr std::uint64_t kRunsOfStream = 4096;
inline constexpr std::uint64_t kLongestRunOfStream = 64;

/// A large batch is evaluated in this many pieces of at least this size, so that a stop in the
/// middle loses little.
inline constexpr std::uint64_t kPieces = 8;
inline constexpr std::uint64_t kSmallestPiece = std::uint64_t{1} << 19U;
}  // namespace schedule

/// The decrement below which a window holds no more signal, as a share of the sampling error.
namespace norm_test {
/// A window that stays is revisited with the next batch, so a rough solve will do.
inline constexpr double kKeptWindow = 0.25;
/// The noise of a window that stays is taken to shrink by no more than this as it is fitted.
inline constexpr double kLeastShrinkage = 1.0 / 16;
/// A window that is folded is gone, so it is solved more closely.
inline constexpr double kFoldedWindow = 0.05;
inline constexpr double kFoldedWideWindow = 0.02;
/// With few samples for each weight a diagonal overstates the noise, so the decrement of a wide
/// window must also fall to this share of its first.
inline constexpr double kWideProgress = 0.1;
/// At a kink the gradient never vanishes, but the gains do. Steps end when the last two together
/// gained less than this share of the threshold.
inline constexpr double kLeastGain = 0.1;
/// One step is enough for a wide window if the evidence has this many times its weight.
inline constexpr double kEvidencePerWindow = 2;
/// A step may be left for later if its decrement is below this many standard errors of the risk.
inline constexpr double kDeferredErrors = 0.5;
/// Whatever the noise, a gain of this much in the log-likelihood of all samples is no signal.
inline constexpr double kLeastLikelihood = 0.01;
/// A classifier's tr(H^-1 S) is about p. The threshold takes it for no more than this many times
/// that.
inline constexpr double kLargestDispersion = 2;
/// Before held-out samples, the decrement must also fall to this share of the objective and of its
/// fall so far. A model that nearly interpolates changes much while its loss changes little.
inline constexpr double kBeforeHeldOut = 3e-3;
}  // namespace norm_test

/// The samples on which a matrix is measured.
namespace probe {
/// The relative error squared of a matrix from m samples, about p / m, is the share of accuracy
/// lost. All samples are used up to this count, and then its geometric mean with n.
inline constexpr SampleCount kAllRowsUpTo{16384, 200};
/// S only sets thresholds, so it gets this share of those rows, but at least this many.
inline constexpr double kNoiseShare = 0.5;
inline constexpr std::uint64_t kFewestForNoise = 1024;
/// Differences cost p calls a sample, so they get max(4 p, p (n / p)^0.35, 2 n^0.63 / p) samples.
/// The last term serves a small p, where few samples have a kink inside a difference.
inline constexpr double kDifferenceRowsPerUnknown = 4;
inline constexpr double kDifferenceGrowth = 0.35;
inline constexpr double kKinkRows = 2;
inline constexpr double kKinkGrowth = 0.63;
/// Under a budget of calls they take 0.08 sqrt(n calls) calls, about a sixth in all, but at first
/// up to 3% of the budget for two samples for each unknown.
inline constexpr double kBudgetShare = 0.08;
inline constexpr double kFirstBudgetShare = 0.03;
inline constexpr double kFirstRowsPerUnknown = 2;
/// A matrix is not measured if it would take more than the calls left over this.
inline constexpr std::uint64_t kCallsLeftPerCost = 4;
/// More rows where only those near a kink have curvature, or where H enters a reported error.
inline constexpr double kPreciseFactor = 4;
/// Products are not averaged over batches, so their one probe needs this many rows an unknown.
inline constexpr double kProductRowsPerUnknown = 16;
/// A variance needs two.
inline constexpr double kFewestRows = 2;

/// Factors by which a probe grows: when it missed a feature, when Newton's method converges slowly
/// with a matrix or with products (which pay for it in every iteration), and when no step is found.
inline constexpr double kGrowthForMissedFeature = 4;
inline constexpr double kGrowthWhenSlow = 2;
inline constexpr double kGrowthWhenSlowWithProducts = 1.3;
inline constexpr double kGrowthWhenStuck = 8;
/// Large enough for any window.
inline constexpr double kWholeWindow = 1e18;
/// The evidence's curvature averages at most this many recent rows an unknown, so that it follows
/// x.
inline constexpr double kMemoryPerUnknown = 2000;
}  // namespace probe

/// Curvature from differences of gradients.
namespace differences {
/// A difference is 1.5 n^(-1/3) standard deviations of a one-sample estimate of x long. That is
/// many standard errors, so it spans kinks, and it still shrinks.
inline constexpr double kLength = 1.5;
/// Under a budget of calls few rows meet few kinks, so differences are this much longer.
inline constexpr double kLengthUnderBudget = 3;
/// Before any curvature is known, as a share of each entry's scale. It is far above the square root
/// of epsilon, as a scale is only a guess.
inline constexpr double kFirstLength = 1e-5;
/// Floors on the squared length that keep rounding out of a difference, as shares of the decrement,
/// of x' H x and of the objective, and one that keeps it positive.
inline constexpr double kLeastOfDecrement = 1e-8;
inline constexpr double kLeastOfPoint = 1e-16;
inline constexpr double kLeastOfValue = 1e-11;
inline constexpr double kLeastSquaredLength = 1e-300;
/// A difference that meets NaN is tried on the other side and this much shorter, this many times.
inline constexpr double kRetryDivisor = 4;
inline constexpr int kRetries = 24;
/// Off-diagonal entries keep at most 1 / (1 + this times their relative noise), so that noise
/// cannot make the matrix singular.
inline constexpr double kShrinkage = 6;
/// The floor for missed kinks has halved after this many rows.
inline constexpr double kMissedKinkRows = 16;
/// BFGS needs about 2 p steps to learn a matrix, so differences wait no longer than that.
inline constexpr double kSecantStepsPerUnknown = 2;
/// After a step that had to be cut, the matrix is scaled up by at most this.
inline constexpr double kLargestRescaling = 10;
/// Rounds and random products that estimate a diagonal. It only scales conjugate gradients.
inline constexpr int kEquilibrationRounds = 2;
inline constexpr int kEquilibrationProducts = 4;
}  // namespace differences

namespace bfgs {
/// Powell's damping keeps at least this share of the curvature along a step. His own value is 0.2;
/// half of that lets curvature that is truly falling do so faster.
inline constexpr double kLeastCurvature = 0.1;
}  // namespace bfgs

namespace preconditioner {
/// The share of the Hessian's diagonal beside the penalty (Hsia, Chiang and Lin 2018). A rough
/// solve ends before the eigenvalues at the penalty matter, and does better with more.
inline constexpr double kDiagonalShare = 0.01;
inline constexpr double kDiagonalShareWhenRough = 0.1;

/// The outputs' blocks have at most this many entries together, whose factors take 16 MiB.
inline constexpr double kMostBlockEntries = 1 << 23;
/// A block is measured on about this many rows for each input, drawn by their leverage.
inline constexpr double kBlockRowsPerInput = 2;
/// A feature that has less than this share of its curvature in the sample gets all of it back on
/// the diagonal. Every feature gets the next share, against directions that the sample missed.
inline constexpr double kMissedShare = 0.5;
inline constexpr double kDiagonalBesideBlock = 0.003;
/// Costs, in multiplications within a product of matrices: of reading a number from memory, the
/// factor for a sparse row, and of factoring for each cubed row.
inline constexpr double kCostOfRead = 16;
inline constexpr double kCostOfSparse = 5;
inline constexpr double kCostOfFactoring = 1.0 / 3;
/// A window takes at least about this many products. Blocks that cost more than the next number
/// have few rows for each feature, and then the penalty alone is a better preconditioner.
inline constexpr double kFewestProducts = 10;
inline constexpr double kMostProducts = 100;
/// Old blocks still serve well, so they stay until the products have cost this many times as much.
inline constexpr double kRenewalCosts = 2;
/// Before a strict solve they are also renewed if their penalty was this many times stronger.
inline constexpr double kOutdatedPenalty = 2;
/// A shift of all outputs has at least this share of the diagonal as its curvature, or rounding in
/// the gradient would drive it.
inline constexpr double kLeastCommonCurvature = 1e-14;
}  // namespace preconditioner

namespace flat {
/// An entry counts as flat if its Newton step promises more than this many times the objective.
inline constexpr double kAbsurdGain = 1e30;
}  // namespace flat

/// The width over which a kink in a built-in loss is rounded off.
namespace smoothing {
/// It aims to cover 1.5 (p / n)^(1/3) of the samples, which balances its bias against the noise of
/// its curvature, but no more than this share.
inline constexpr double kShare = 1.5;
inline constexpr double kLargestShare = 0.4;
/// The bounds on its change from one batch to the next, as the share measured is noisy.
inline constexpr double kFastestNarrowing = 0.05;
inline constexpr double kFastestWidening = 4;
/// A floor relative to the risk. Ties at the kink would otherwise narrow it for ever.
inline constexpr double kNarrowest = 1e-6;
/// The last window divides it by this at a time, which keeps the last minimizer a good start.
inline constexpr double kSharpening = 4;
}  // namespace smoothing

namespace cholesky {
/// The first shift of a unit diagonal is this times (p + 10): a few times the factorization's
/// rounding error. It grows by this factor until the matrix is definite.
inline constexpr double kShiftPerRow = 2e-15;
inline constexpr double kExtraRows = 10;
inline constexpr double kShiftGrowth = 100;
/// At a unit diagonal, an eigenvalue above minus the first is rounding, and one above minus the
/// second is the error of differences. Neither shows a saddle.
inline constexpr double kRoundingEigenvalue = 1e-13;
inline constexpr double kSaddleEigenvalue = 1e-7;
}  // namespace cholesky

namespace conjugate_gradients {
inline constexpr int kMostIterations = 1000;
/// The squared residual at which rounding takes over, relative to the first.
inline constexpr double kSmallestResidual = 1e-24;
/// Curvature below this, relative to the preconditioner's, is zero.
inline constexpr double kZeroCurvature = 1e-14;
/// The tolerance in the truncation rule of Nash and Sofer (1990). It tightens after each full step,
/// since a model that held is worth solving better, and goes to their own 0.5 after a cut one.
inline constexpr double kFirstAccuracy = 0.3;
inline constexpr double kTightening = 1.5;
inline constexpr double kTightestAccuracy = 0.05;
inline constexpr double kLoosestAccuracy = 0.5;
/// For a decrement that is to decide convergence.
inline constexpr double kStrictAccuracy = 0.03;
}  // namespace conjugate_gradients

namespace subproblem {
/// How long the searches over orthants, faces and proximal steps go on.
struct Effort {
  int orthants;
  int sign_corrections;
  int faces;
  int projections;
  int proximal_steps;
};
/// A matrix makes each round cheap, so these limits only end a cycle.
inline constexpr Effort kWithMatrix{200, 50, 100, 40, 20'000};
/// Each product is a pass over samples, and the next Newton step makes up for a rough one.
inline constexpr Effort kWithProducts{8, 1, 4, 8, 30};
/// Orthants end when one gains this share of all so far, or with products this share of the
/// truncation rule's tolerance.
inline constexpr double kOrthantTolerance = 1e-12;
inline constexpr double kOrthantShareOfAccuracy = 0.1;
/// A round frees at most this many zeros beyond half of the non-zeros, so that the face stays well
/// determined.
inline constexpr int kFreedPerRound = 50;
/// A projected step that gains nothing is divided by this. Below the second value, a step in an
/// orthant goes straight to its first zero, and a hair past it so that the zero is exact.
inline constexpr double kBacktracking = 3;
inline constexpr double kShortestOrthantStep = 1e-3;
inline constexpr double kPastZero = 1 + 1e-14;
/// Armijo's constant for a projected step, and the gain at which faces end.
inline constexpr double kSufficientDecrease = 0.1;
inline constexpr double kFaceTolerance = 1e-10;
/// Proximal steps end at this share of the whole move, which also covers rounding in their
/// Lipschitz test.
inline constexpr double kProximalTolerance = 1e-9;
/// Their momentum is k / (k + 3), as in Su, Boyd and Candès (2016).
inline constexpr double kMomentumDelay = 3;
}  // namespace subproblem

namespace region {
/// The rounding error of a sum, as a share of its terms' sizes.
inline constexpr double kSumRounding = 1e-14;
/// A budget is met or binds to within this share of its terms, which covers their rounding.
inline constexpr double kBudgetSlack = 1e-12;
/// The projection on a budget ends within two roundings of it, or after this many steps.
inline constexpr double kProjectionTolerance = 4e-16;
inline constexpr int kMostProjectionSteps = 300;
/// Until the budget's multiplier is bracketed, its strides grow by this.
inline constexpr double kBracketGrowth = 4;
/// An objective is often singular at a bound, so differences and unchecked steps go at most a third
/// of the way there. A difference may still be a fortieth of the entry's scale.
inline constexpr double kBoundDivisor = 3;
inline constexpr double kShortestDifferenceDivisor = 40;
/// A stored point that a projection moves by less than this share of its length is feasible.
inline constexpr double kFeasibleTolerance = 1e-9;
}  // namespace region

namespace line_search {
/// A step is refined by values alone if its length would change by this factor, and then grows by
/// at most the next, or doubles if it was cut.
inline constexpr double kLeastRefinement = 1.5;
inline constexpr double kLargestRefinement = 4;
/// Armijo's constant (Nocedal and Wright 2006, section 3.1).
inline constexpr double kSufficientDecrease = 1e-4;
/// An interpolated cut keeps between 0.1 and 0.5 of the step (Dennis and Schnabel 1983). From the
/// third cut on the parabola has proved poor, and it keeps at most 0.2.
inline constexpr double kDeepestCut = 0.1;
inline constexpr double kMildestCut = 0.5;
inline constexpr double kMildestLateCut = 0.2;
inline constexpr int kLateCut = 3;
/// Repeated overflows deepen the cut tenfold each time, down to this.
inline constexpr double kDeepening = 10;
inline constexpr double kDeepestRepeatedCut = 1e-6;
/// So many cuts that rounding ends a search first, and what a budget of calls can spare.
inline constexpr int kMostCuts = 60;
inline constexpr int kMostCutsUnderBudget = 8;
/// A step is lengthened while its slope keeps this share of the first, after a cut or without one.
inline constexpr double kSteepAfterCut = 0.8;
inline constexpr double kSteep = 0.3;
/// It grows by this up to Newton's step and doubles beyond, up to this length. It stays this factor
/// below a length that has failed.
inline constexpr double kGrowthToFullStep = 8;
inline constexpr double kLongest = 1e6;
inline constexpr double kNarrowestBracket = 3;
/// Lengthening ends when it adds less than this share of the whole gain.
inline constexpr double kLeastExtraGain = 0.1;
}  // namespace line_search

namespace trust_region {
/// A user's objective is first tried at most this many scales away, so that a poor Hessian does not
/// send it to absurd points.
inline constexpr double kLongestFirstTrial = 30;
/// A step that moves no entry by more than its scale over this is taken without a check. A check
/// costs a batch, so a budget of calls allows longer ones.
inline constexpr double kUncheckedDivisor = 10;
inline constexpr double kUncheckedDivisorUnderBudget = 4;
/// Beside a bound, such a step may still have its usual length over this.
inline constexpr double kNearBoundDivisor = 10;
/// A step cut below this length raises the damping, so that the next is about twice as long as this
/// one came out. A full step divides it by the next constant.
inline constexpr double kShortStep = 0.2;
inline constexpr double kDampingRelief = 8;
/// Damping by the penalty begins at this many times the median weight's curvature, if that adds at
/// least the next multiple of the penalty. A full step divides it by the third constant and a cut
/// one multiplies it by that. It ends at the last multiple.
inline constexpr double kFirstRidgeDamping = 1;
inline constexpr double kWorthwhileRidgeDamping = 10;
inline constexpr double kRidgeDampingRelief = 3;
inline constexpr double kLeastRidgeDamping = 0.3;
/// Damping that changes the model by less than this share is dropped.
inline constexpr double kNegligibleDamping = 0.01;
}  // namespace trust_region

namespace saddle {
/// The first trial along a direction of curvature -1 promises four times a significant gain, and
/// moves some entry by at least this share of its scale. It doubles up to this many times as far.
inline constexpr double kFirstSquaredLength = 8;
inline constexpr double kShortestMove = 1e-3;
inline constexpr double kFarthest = 1e6;
}  // namespace saddle

namespace newton {
/// A window gets no more steps than this, so that every run ends.
inline constexpr int kMostSteps = 2000;
/// With good curvature the decrement falls below this share of the last in each step.
inline constexpr double kFastConvergence = 0.03;
/// The rounding error of a decrement, in roundings of the objective and of x.
inline constexpr double kValueRoundings = 4;
inline constexpr double kPointRoundings = 16;
/// A gain is significant if it is above the sampling error and this many rounding errors.
inline constexpr double kSignificantRoundings = 1e3;
/// A window is stuck if no step is found though the decrement is this many significant gains.
inline constexpr double kStuckDecrement = 100;
/// A step is not taken unchecked if new curvature has made its decrement this much larger.
inline constexpr double kUntrustedGrowth = 10;
/// A last step that values cannot judge is taken if it moves x by at most this share.
inline constexpr double kLongestPolish = 1e-5;
/// A convex model goes back towards zero if a new batch's risk exceeds r + 2 |r|, where r is the
/// first batch's.
inline constexpr double kMisleadingRisk = 2;
/// After a batch that was not finite, these shares of the last move are tried.
inline constexpr double kRetreats[] = {0.5, 0.125, 0.0};
}  // namespace newton

namespace last_window {
/// The default tolerance, as a share of R(start) - R*.
inline constexpr double kTolerance = 1e-6;
/// R(start) is taken this many standard errors below the first batch's risk, if that leaves this
/// share of the gap. Otherwise it costs a pass.
inline constexpr double kInitialRiskErrors = 4;
inline constexpr double kClearGap = 0.25;
/// The gap is not worked out during the first steps while they gain more than this share of it.
inline constexpr int kFirstSteps = 3;
inline constexpr double kLargeGain = 1e-3;
/// The decrement only estimates twice what is left, so it must fall to this share of the tolerance.
/// Steps with products are dearer, and get a smaller margin.
inline constexpr double kMargin = 0.01;
inline constexpr double kMarginWithProducts = 0.1;
/// From a far start the default tolerance is weak, so steps go on to this share of the sampling
/// error, for at most this many more.
inline constexpr double kShareOfSamplingError = 1e-3;
inline constexpr int kMostExtraSteps = 10;
/// With a model's own full Hessian, they go on until no weight is further from the minimizer than
/// about this many of its standard errors.
inline constexpr double kStandardErrors = 0.01;
/// The bias of smoothing may be this share of the tolerance. While it is more, the decrement need
/// only fall to the next share of that bias.
inline constexpr double kSmoothingShare = 0.25;
inline constexpr double kShareOfSmoothing = 0.1;
/// With at most this many rows times weights a step costs next to nothing, so all digits are found.
inline constexpr std::uint64_t kTinyProblem = 100'000;
}  // namespace last_window

namespace noise {
/// S is measured again, or its past forgotten, when it has changed by this factor.
inline constexpr double kLargeChange = 4;
/// tr(H^-1 S) costs several factorizations. From this many unknowns on, it follows the diagonals
/// while those change by less than this factor.
inline constexpr int kFewestToFollow = 32;
inline constexpr double kFollowedChange = 2;
/// It is also computed anew when the samples have grown by this factor. From this many unknowns on
/// it costs more than a small window does, and the factor is larger.
inline constexpr double kRefreshGrowth = 1.5;
inline constexpr int kCostlyUnknowns = 256;
inline constexpr double kCostlyRefreshGrowth = 8;
/// The past is forgotten only if its own samples' variance has fallen by this factor since.
inline constexpr double kFallOfOldSamples = 2;
}  // namespace noise

namespace risk {
/// A bucket of recent losses is full at this share of all samples. A larger one would have a
/// smaller error, and come from older iterates.
inline constexpr double kRecentShare = 0.125;
/// tr(H^-1 S) / 2n holds from this many samples for each dimension.
inline constexpr double kSamplesPerDimension = 10;
/// With fewer, the gap between new and old samples bounds the excess, plus this many errors.
inline constexpr double kGapErrors = 2;
/// The bound on the excess has a margin of 1.1 + 3 / sqrt(n), for what folding loses and for the
/// error of the trace itself.
inline constexpr double kFoldingMargin = 1.1;
inline constexpr double kTraceError = 3;
/// The loss's own Hessian is the whole one less the penalty. Taking off only this share of that
/// keeps it definite.
inline constexpr double kPenaltyRemoved = 0.99;
/// With a unit diagonal, a smaller pivot of S is rounding.
inline constexpr double kRoundingPivot = 1e-13;
/// Without a penalty, a weight is undecided if the others inflate its variance by this factor.
inline constexpr double kCollinearInflation = 1e10;
/// From this many samples for each unknown, models of most of them and of all have the same risk.
inline constexpr double kManyPerUnknown = 50;
/// Losses that differ by this many standard errors may do so by chance.
inline constexpr double kChanceErrors = 2;
/// A risk is not reported if its possible bias is above both this many standard errors and this
/// share of its distance from the training loss.
inline constexpr double kLargestBiasInErrors = 1;
inline constexpr double kLargestBiasOfGap = 0.3;
/// A training loss counts as no nearer to zero than this share of one sample's deviation, as a loss
/// may cross zero by chance.
inline constexpr double kLeastLevel = 0.25;
}  // namespace risk

namespace leave_one_out {
/// The rows that are left out in turn. A Hessian from that many is within 3% for this purpose.
inline constexpr SampleCount kRows{8192, 32};
/// Each row solves a system with an equation for each class.
inline constexpr std::size_t kMostOutputs = 32;
/// This share of its diagonal keeps the inverse of a singular Hessian clear of rounding errors.
inline constexpr double kRidge = 1e-9;
/// Above the first leverage, the solver's own error decides a row's margin. Above the second, as a
/// mean by the rows' shares of the gap, 95% intervals cover well under 90% of the time.
inline constexpr double kLargestLeverage = 0.9999;
inline constexpr double kLargestMeanLeverage = 0.8;
}  // namespace leave_one_out

/// Whether the default penalty suits the data.
namespace penalty_check {
/// A model overfits if, on at least this many held-out rows, one of these factors on its margins
/// gains this many standard errors and this share of the risk.
inline constexpr int kFewestRows = 20;
inline constexpr double kShrinkFactors[] = {0.75, 0.5, 0.2};
inline constexpr double kGainErrors = 2;
inline constexpr double kLeastGain = 0.1;
/// The penalty is too strong if one of these factors gains that, and also this share of what the
/// model gains over a constant.
inline constexpr double kStretchFactors[] = {2, 4};
inline constexpr double kLeastGainOfExplained = 0.25;
/// It is judged on at most this many rows of a batch.
inline constexpr std::uint64_t kMostRows = 4096;
/// A weight is held back if it would move by this many standard errors more than chance explains.
inline constexpr double kClearErrors = 3;
/// That move must also explain this share of the labels' unexplained variance.
inline constexpr double kLeastExplained = 0.01;
/// This share of its diagonal makes the loss's own Hessian definite.
inline constexpr double kRidge = 1e-6;
}  // namespace penalty_check

namespace separation {
/// Most columns are cleared by this many rows, and the rest of the batch is then not looked at.
inline constexpr std::uint64_t kFirstRows = 1024;
/// Two Hessians of all rows are paid for up to this many rows times squared unknowns.
inline constexpr double kMostProducts = 2e9;
/// A direction is flat if all rows together keep less than this share of one row's curvature at
/// zero. At a finite optimum, the rows that are predicted wrongly alone have more.
inline constexpr double kRowsOfCurvature = 0.03;
/// This share of the diagonal at zero keeps collinear columns from being taken for that direction.
inline constexpr double kRidge = 1e-9;
/// A feature is named if its part in the direction is at least this share of the largest.
inline constexpr double kLeastPart = 0.1;
}  // namespace separation

namespace evidence {
/// A diagonal borrows 1 / (1 + (2 p / m)^3) of its shape from a window of m rows: nearly all of it
/// from 4 p rows on, and nearly none below p, where the window's Hessian is singular.
inline constexpr double kRowsPerUnknownToBorrow = 2;
inline constexpr double kBorrowingSharpness = 3;
}  // namespace evidence

namespace drift {
/// The test of gradients needs a batch whose mean is near normal, and enough samples before it.
inline constexpr double kSmallestBatch = 30;
inline constexpr double kEarlierPerUnknown = 20;
/// Its limit is d + 4 sqrt(2 d) + 12, which chi-square with d degrees exceeds with a probability
/// below 1e-4 for every d.
inline constexpr double kLimitDeviations = 4;
inline constexpr double kLimitOffset = 12;
/// Beyond this many times the limit the data is blamed, and not the quadratic.
inline constexpr double kShiftFactor = 3;
/// A shift also shows as a risk that rises by this many standard errors and this share of itself,
/// between two sets of this many samples, once this many batches have let the risk settle.
inline constexpr double kRiskErrors = 10;
inline constexpr double kRiskRise = 0.5;
inline constexpr std::uint64_t kFewestForRisk = 500;
inline constexpr std::uint64_t kSettlingBatches = 3;
}  // namespace drift

namespace stopping {
/// A tolerance is not trusted before this many samples, plus those that the excess risk needs.
inline constexpr double kFewestSamples = 30;
/// The exact bound is worked out once the cheap one is within this factor of the tolerance.
inline constexpr double kWorthChecking = 2;
/// Noise below this many rounding errors is none.
inline constexpr double kNoiseRoundings = 16;
}  // namespace stopping

namespace paper {
/// The paper's own stopping rule on a finite sum: the gradient's largest entry, or this many
/// epochs.
inline constexpr double kTolerance = 1e-6;
inline constexpr double kEpochs = 100;
/// On other sources, the tolerance must hold with this many standard errors added.
inline constexpr double kToleranceErrors = 2;
/// Doubles count exactly up to here.
inline constexpr std::uint64_t kLargestBatch = std::uint64_t{1} << 53U;
}  // namespace paper

/// The checks of whether a simulator repeats, and whether its gradient is that of its values.
namespace simulator {
/// They take up to six calls, which a smaller budget cannot spare.
inline constexpr std::uint64_t kFewestCallsLeft = 100;
/// Their points lie this share of the scales off x, which may be a kink or a zero of the noise.
inline constexpr double kOffset = 1e-3;
/// Points this close have a second difference below the next constant times their value, unless
/// their noise differs. It must then reach this share of the difference between two samples.
inline constexpr double kRepeatSpacing = 1e-8;
inline constexpr double kRepeatRounding = 1e-6;
inline constexpr double kRepeatNoise = 0.05;
/// A gradient is held against a difference of this length. It may be off by this share, and the
/// values by this one, which is a few roundings of a float.
inline constexpr double kGradientSpacing = 1e-4;
inline constexpr double kGradientError = 0.05;
inline constexpr double kValueError = 3e-7;
/// One sample in this many must agree, as another may have a kink or a jump just there.
inline constexpr int kGradientAttempts = 3;
/// A bias may show only near the end, so check k falls at 4^k / 160 of the budget: 2.5%, 10%, 40%.
inline constexpr double kCheckGrowth = 4;
inline constexpr double kCheckDivisor = 160;
}  // namespace simulator

/// A penalty that is learned for each field.
namespace prior {
/// A field's prior variance is drawn towards the typical field's as if by this many of its weights.
/// Most fields of a narrow model have a single weight, whose prior is then Student's t with 4
/// degrees, the usual robust choice. A wide model's fields have enough weights to speak for
/// themselves.
inline constexpr double kCommonWeightsIfNarrow = 4;
inline constexpr double kCommonWeightsIfWide = 1;
/// Steps that follow one inversion of a full Hessian.
inline constexpr int kStepsPerInversion = 4;
/// One step changes a variance by at most this factor, as the weights follow it only afterwards.
inline constexpr double kLargestChange = 3;
/// Variances stay within these shares of the margins'. Columns that nearly cancel need large ones.
inline constexpr double kLeastShare = 1e-9;
inline constexpr double kLargestShare = 1e6;
/// Penalties are learned again each time the rows grow by this share.
inline constexpr double kGrowth = 0.25;
/// On the last window they are learned until no weight changes by this share, or this many times.
inline constexpr double kSettledChange = 0.02;
inline constexpr int kMostRounds = 20;
/// A sparse feature's scale comes from this many values.
inline constexpr double kTypicalValues = 64;
/// A normal variable's variance over the geometric mean of its square.
inline constexpr double kVarianceOverTypicalSquare = 3.56;
/// Scales come from all rows up to this many entries, and then from this many rows of each batch.
inline constexpr double kMostObservedEntries = 1 << 23;
inline constexpr std::uint64_t kObservedRows = 2048;
/// A fit leaves at least this share of the rows to measure the noise.
inline constexpr double kLeastLeft = 0.1;
/// Labels without noise get this share of their variance as noise, so that a penalty remains.
inline constexpr double kLeastDispersion = 1e-12;
inline constexpr double kLeastDispersionAtKink = 0.1;
}  // namespace prior

namespace filter {
/// A model is wide for the filter if a row has fewer than one in this many of its columns.
inline constexpr std::size_t kColumnsPerEntry = 8;
/// Rows are held until their entries times the outputs pass this. A stream that ends sooner is
/// solved exactly, which takes a second or two.
inline constexpr double kMostHeld = 1 << 22;
/// Blocks double from this many rows until they have this many entries.
inline constexpr std::uint64_t kFirstBlock = 256;
inline constexpr double kBlockEntries = 1 << 19;
/// The labels' scale and the dense columns are chosen from this many rows, a power of 2.
inline constexpr std::uint64_t kSurveyedRows = 256;
/// Dense weights share a covariance, whose update costs their number squared for each output.
inline constexpr std::size_t kMostDenseWeights = 32;
inline constexpr std::size_t kMostDenseProducts = 4096;
/// Their l1 penalty is solved until a sweep gains this share of the objective, or for this many.
inline constexpr double kLassoAccuracy = 1e-12;
inline constexpr int kMostLassoSweeps = 200;
/// No weight's prior variance is above this many times the margins'. With a wider one, the first
/// rows of a feature would be fitted exactly and leave a quadratic that holds nowhere else.
inline constexpr double kWidestPrior = 16;
/// A given penalty and a half-life catch up when the rows have grown by this share of their number
/// or of the half-life.
inline constexpr double kRefreshShare = 1.0 / 16;
/// With more columns than this, penalties are learned again only after one row for this many
/// further ones, or when the rows have doubled.
inline constexpr double kCheapPass = 1 << 19;
inline constexpr double kColumnsPerRowBetweenPasses = 16;
/// A shift is sought in stretches that each have this share of the rows so far.
inline constexpr double kStretchShare = 1.0 / 16;
inline constexpr double kLeastVariance = 1e-100;
/// The objective is measured on a sample of rows of about this size. It drops rows that are this
/// many half-lives old.
inline constexpr std::size_t kFewestSampledRows = 256;
inline constexpr std::size_t kMostSampledRows = 1 << 15;
inline constexpr std::size_t kMostSampledEntries = 1 << 19;
inline constexpr double kForgottenHalfLives = 8;
/// Fewer forecasts than this give no risk, as the weights that made them were still moving fast.
inline constexpr std::uint64_t kFewestForRisk = 64;
/// The weights are rescaled before the factor of their half-life can underflow.
inline constexpr double kSmallestDecay = 1e-100;
/// A classifier's slopes vary less than its curvature says when margins are uncertain. Below this
/// share the cause is that its classes are nearly separable, which is no reason to shrink less.
inline constexpr double kLeastSlopeVariance = 0.75;
/// A kink is as wide as this share of the residuals, and at least this share of the labels' spread.
inline constexpr double kShareAtKink = 0.25;
inline constexpr double kNarrowestKink = 1e-3;
/// Each tile of rows moves the width's logarithm this share of the way.
inline constexpr double kKinkAdaptation = 0.125;
/// The precisions of the priors that hold the gain near 1 and its bias near 0, and its bound.
inline constexpr double kGainPrecision = 50;
inline constexpr double kBiasPrecision = 1;
inline constexpr double kLargestGain = 4;
/// The weights of an entry this far ahead are fetched into the cache.
inline constexpr std::size_t kPrefetchDistance = 48;
}  // namespace filter

namespace budgets {
/// The samples, or without gradients the calls, of a run that nothing else would end.
inline constexpr std::uint64_t kDefault = 1'000'000;
}  // namespace budgets

}  // namespace riskmin::detail::tuning
