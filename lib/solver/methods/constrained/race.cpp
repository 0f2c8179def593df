#include "lib/solver/methods/constrained/race.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "lib/solver/statistics/quantiles.hpp"
#include "lib/solver/tuning_constrained.hpp"

namespace riskmin::detail {
namespace {

constexpr double kWrongRaceBound = tuning::constrained::kWrongBound / tuning::race::kLooks;

/// On the samples that both have had.
Observed difference_of(const Vec& a, const Vec& b) {
  const Index common = std::min(a.size(), b.size());
  Observed seen = Observed::of(a.head(common) - b.head(common));
  // Random values may differ by a constant on a few samples, as they do on one side of a kink.
  const double square = seen.mean * seen.mean;
  if (seen.variance < tuning::kEpsilon * square && Observed::of(a).variance > 0)
    seen.variance = square;
  return seen;
}

bool is_surely_positive(const Observed& seen) {
  return seen.count > 1 &&
         seen.mean > student_bound(seen.count - 1, tuning::race::kWrongVerdict) * seen.error();
}

}  // namespace

Vec Race::Runner::scores() const {
  Vec factors(responses.rows());
  factors << 1, prices.array().isNaN().select(0, prices);
  return responses.transpose() * factors;
}

Race::Race(const std::vector<Verdict>& points, LocalModel model, const FeasibleSet& set,
           Index limits, double calls)
    : model_(std::move(model)) {
  using namespace tuning::race;
  const double wanted = std::max(kFewestNeighbours, 2 * set.whole().sum());
  const double samples =
      std::clamp(std::floor(calls / (kRounds * wanted)), kFewestSamples, kMostFirstSamples);
  first_samples_ = static_cast<Index>(samples);
  neighbours_ = static_cast<Index>(std::clamp(2 * calls / (kRounds * samples), 2.0, wanted));
  runners_.push_back({points.front().x, Vec::Constant(limits, kUnknown), Mat(1 + limits, 0)});
  if (const auto first = complete(points.front().x, model_, set); first && !model_.empty())
    runners_.front() = {first->x, first->prices, Mat(1 + limits, 0)};
  for (const Verdict& point : points) {
    enter(point.x, set);
    for (Runner& runner : runners_) {
      if (runner.x == point.x && !runner.known.feasible) runner.known = point;
    }
  }
}

bool Race::enter(const Vec& x, const FeasibleSet& set) {
  const auto same = [&](const Runner& r) { return (r.x - x).cwiseProduct(set.whole()).isZero(0); };
  if (std::ranges::any_of(runners_, same)) return false;
  const std::optional<GridPoint> point = complete(x, model_, set);
  if (!point) return false;
  const Index rows = runners_.front().responses.rows();
  runners_.push_back(
      {point->x, model_.empty() ? Vec::Constant(rows - 1, kUnknown) : point->prices, Mat(rows, 0)});
  return true;
}

bool Race::enter_neighbours(const FeasibleSet& set) {
  const Vec x = runners_[leader_].x;
  const Vec means = runners_[leader_].responses.cols() > 0
                        ? Vec(runners_[leader_].responses.rowwise().mean())
                        : Vec();
  // Twice the last move, so that a long way is not walked in single steps.
  const Vec ahead = x + 2 * (x - runners_[previous_leader_].x).cwiseProduct(set.whole());
  Index entered = enter(ahead, set) ? 1 : 0;
  for_each_neighbour(x, means, model_, set, [&](const Vec& point) {
    Index j = 0;
    const bool single = (point - x).cwiseAbs().maxCoeff(&j) == (point - x).lpNorm<1>();
    const Vec units = Vec::Ones(x.size());
    const bool blocked = single && !complete(point, model_, set);
    const std::optional<Vec> mended =
        blocked ? set.nearest_after_step(x, j, point[j] - x[j], {units.asDiagonal(), units})
                : point;
    if (mended && enter(*mended, set)) ++entered;
    return entered < neighbours_;
  });
  runners_[leader_].has_led = true;
  on_newcomers_ += entered * first_samples_;
  return entered > 0;
}

std::vector<Observed> Race::observed(const Runner& runner, const Replications& replications) const {
  std::vector<Observed> seen = observed_rows(runner.responses);
  for (Index k = 0; k < model_.limits(); ++k) {
    Observed& limit = seen[static_cast<std::size_t>(1 + k)];
    if (replications.is_random(k)) limit = with_prior(limit, model_.limit(k).deviation);
  }
  return seen;
}

Race::Standing Race::standing_of(const Runner& runner, const Replications& replications,
                                 double calls_left) const {
  const std::vector<Observed> seen = observed(runner, replications);
  if (2 * seen.front().count < static_cast<double>(runner.responses.cols()) ||
      seen.front().count == 0)
    return {.out = runner.responses.cols() > 0, .violation = tuning::kInfinity};
  if (runner.known.feasible) return {.sure = true};
  const Verdict verdict = replications.judge(runner.x, seen, kWrongRaceBound);
  const Vec margins = replications.margins(seen, verdict.means, verdict.errors, kWrongRaceBound);
  const double shrinking = std::sqrt(
      seen.front().count / (seen.front().count + (tuning::race::kLeaderShare * calls_left)));
  Standing standing{.sure = true};
  for (Index k = 0; k < margins.size(); ++k) {
    if (!std::isnan(runner.prices[k])) continue;
    const Observed& limit = seen[static_cast<std::size_t>(1 + k)];
    standing.sure = standing.sure && limit.mean + margins[k] <= 0;
    standing.out = standing.out || is_surely_positive(Observed::of(runner.responses.row(1 + k)));
    const double unit =
        model_.empty() ? 0 : std::hypot(model_.limit(k).deviation, model_.limit(k).gradient.norm());
    const double last_margin =
        limit.count > 1
            ? shrinking * std::min(margins[k], tuning::kSignificantErrors * limit.error())
            : 0;
    standing.violation += std::max(0.0, limit.mean + last_margin) / (unit > 0 ? unit : 1);
  }
  return standing;
}

// The search has seen more than a runner's first few samples, so its model has a say.
double Race::believed_gain(const Runner& holder, const Runner& challenger,
                           const Observed& seen) const {
  using namespace tuning::race;
  if (model_.empty() || seen.variance == 0) return seen.mean;
  const Vec from = model_.z_of(holder.x);
  const Vec to = model_.z_of(challenger.x);
  const Response& objective = model_.responses.front();
  double predicted = objective.at(from) - objective.at(to);
  for (Index k = 0; k < model_.limits(); ++k) {
    if (holder.prices[k] > 0)
      predicted += holder.prices[k] * (model_.limit(k).at(from) - model_.limit(k).at(to));
  }
  const double error =
      std::hypot(objective.slope_error * (to - from).norm(), kModelError * predicted);
  const double samples = std::fmin(seen.variance / (error * error), kMostModelSamples);
  return ((seen.count * seen.mean) + (samples * predicted)) / (seen.count + samples);
}

// A challenger with fewer samples than the holder must win beyond the noise.
std::size_t Race::best_of(const std::vector<std::size_t>& entrants, std::size_t holder) const {
  const auto samples = [&](std::size_t k) { return runners_[k].responses.cols(); };
  if (std::ranges::find(entrants, holder) == entrants.end())
    holder = std::ranges::max(entrants, {}, samples);
  Vec scores = runners_[holder].scores();
  for (const std::size_t k : entrants) {
    Vec own = runners_[k].scores();
    const Observed gain = difference_of(scores, own);
    if (!(believed_gain(runners_[holder], runners_[k], gain) > 0) ||
        (samples(k) < samples(holder) && !is_surely_positive(gain)))
      continue;
    holder = k;
    scores = std::move(own);
  }
  return holder;
}

/// Chooses the leader and the winner, and returns those that need more samples.
std::vector<std::size_t> Race::rank(const Replications& replications, double calls_left) {
  std::vector<Standing> standings;
  std::vector<std::size_t> sure;
  std::vector<std::size_t> likely;
  for (std::size_t k = 0; k < runners_.size(); ++k) {
    const Standing& standing =
        standings.emplace_back(standing_of(runners_[k], replications, calls_left));
    if (standing.sure) sure.push_back(k);
    if (standing.violation == 0) likely.push_back(k);
  }
  const auto least =
      std::ranges::min_element(standings, {}, &Standing::violation) - standings.begin();
  const std::size_t leader =
      likely.empty() ? static_cast<std::size_t>(least) : best_of(likely, leader_);
  if (leader != leader_) previous_leader_ = std::exchange(leader_, leader);
  winner_ = sure.empty() ? leader_ : best_of(sure, standings[leader_].sure ? leader_ : winner_);

  const Vec scores = runners_[winner_].scores();
  std::vector<std::size_t> racing;
  bool needs_winner = false;
  for (std::size_t k = 0; k < runners_.size(); ++k) {
    if (standings[k].out || runners_[k].responses.cols() == 0 || (k == winner_ && !sure.empty()))
      continue;
    const Observed loss = difference_of(runners_[k].scores(), scores);
    const bool tied = loss.count > 1 && loss.mean == 0 && loss.variance == 0;
    if (!sure.empty() && (is_surely_positive(loss) || tied)) continue;
    racing.push_back(k);
    needs_winner = needs_winner || (!sure.empty() && !(loss.variance == 0 && loss.count > 1));
  }
  if (needs_winner) racing.push_back(winner_);
  return racing;
}

/// More samples for each runner. Those behind double theirs until they have caught up.
std::vector<Index> Race::plan(const std::vector<std::size_t>& racing) const {
  std::vector<Index> more(runners_.size());
  Index most = 0;
  for (const std::size_t k : racing) most = std::max(most, runners_[k].responses.cols());
  for (const std::size_t k : racing) {
    const Index own = runners_[k].responses.cols();
    more[k] = std::min(own, most - own);
  }
  if (std::ranges::max(more) == 0) {
    for (const std::size_t k : racing)
      more[k] =
          static_cast<Index>(std::ceil((tuning::race::kGrowth - 1) * static_cast<double>(most)));
  }
  for (std::size_t k = 0; k < runners_.size(); ++k) {
    if (runners_[k].responses.cols() == 0) more[k] = first_samples_;
  }
  return more;
}

/// A few samples may have missed what is rare, so no verdict on a neighbour rests on them alone.
std::vector<Index> Race::plan_second_look(const FeasibleSet& set) const {
  std::vector<Index> more;
  for (const Runner& runner : runners_) {
    const Vec move = (runner.x - runners_[leader_].x).cwiseProduct(set.whole());
    const Index own = runner.responses.cols();
    const bool wanted =
        move.lpNorm<1>() <= 2 && static_cast<double>(own) < tuning::race::kSettledSamples;
    more.push_back(wanted ? own : 0);
  }
  return more;
}

bool Race::advance(Replications& replications, const FeasibleSet& set, std::uint64_t calls_left) {
  if (calls_left == 0 || settled_) return false;
  const std::vector<std::size_t> racing = rank(replications, static_cast<double>(calls_left));
  // A newcomer is of no use unless the calls can still bring it level with the leader.
  const Index level =
      std::max(runners_[leader_].responses.cols() / 2, first_samples_ * neighbours_);
  const bool explores = !runners_[leader_].has_led || racing.empty() || 2 * on_newcomers_ < spent_;
  const bool affordable = std::cmp_less_equal(level, calls_left);
  const bool entered = explores && affordable && enter_neighbours(set);
  std::vector<Index> more = plan(racing);
  if (std::ranges::max(more) == 0 && !entered) more = plan_second_look(set);
  settled_ = std::ranges::max(more) == 0 && affordable;
  const Index before = spent_;
  if (!call(replications, std::move(more), calls_left)) return false;
  rank(replications, static_cast<double>(calls_left) - static_cast<double>(spent_ - before));
  return true;
}

bool Race::call(Replications& replications, std::vector<Index> more, std::uint64_t calls_left) {
  const Index wanted = std::reduce(more.begin(), more.end());
  if (std::cmp_greater(wanted, calls_left)) {
    const double share = static_cast<double>(calls_left) / static_cast<double>(wanted);
    for (Index& count : more) count = static_cast<Index>(share * static_cast<double>(count));
  }
  const Index total = std::reduce(more.begin(), more.end());
  if (total == 0) return false;
  if (!first_sample_) first_sample_ = replications.samples();
  Mat points(x().size(), total);
  std::vector<std::uint64_t> samples;
  for (std::size_t k = 0; k < runners_.size(); ++k) {
    for (Index i = 0; i < more[k]; ++i) {
      points.col(std::ssize(samples)) = runners_[k].x;
      samples.push_back(*first_sample_ +
                        static_cast<std::uint64_t>(runners_[k].responses.cols() + i));
    }
  }
  const std::uint64_t end = std::ranges::max(samples) + 1;
  const Mat responses = replications.call(points, std::move(samples)).responses;
  replications.fresh(std::max(end, replications.samples()) - replications.samples());
  for (Index at = 0, k = 0; Runner & runner : runners_) {
    const Index count = more[static_cast<std::size_t>(k++)];
    if (count == 0) continue;
    runner.responses.conservativeResize(Eigen::NoChange, runner.responses.cols() + count);
    runner.responses.rightCols(count) = responses.middleCols(at, count);
    replications.note_rises(runner.responses);
    at += count;
  }
  spent_ += total;
  return true;
}

Verdict Race::verdict(const Replications& replications) const {
  const Runner& winner = runners_[winner_];
  const Verdict own = replications.judge(x(), observed(winner, replications), kWrongRaceBound);
  const bool knows_more = winner.known.x.size() > 0 && replications.limits() > 0 && !own.feasible;
  return winner.known.feasible || knows_more ? winner.known : own;
}

}  // namespace riskmin::detail
