#include "lib/solver/methods/stencil/differences.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "riskmin/rng.hpp"

namespace riskmin::detail {

Stencil::Stencil(const Vec& x, const Vec& intervals, const Vec& blocked, const Region& region,
                 Index directions, std::uint64_t turn)
    : offsets_(intervals) {
  Rng rng(turn, 0);
  std::vector<Index> central;
  std::vector<Index> one_sided;
  for (Index j = 0; j < x.size(); ++j) {
    const double below =
        blocked[j] < 0
            ? 0
            : (region.active() ? x[j] - region.lower[j] : std::numeric_limits<double>::infinity());
    const double above =
        blocked[j] > 0
            ? 0
            : (region.active() ? region.upper[j] - x[j] : std::numeric_limits<double>::infinity());
    // A simulator is often singular at its bounds, so a point goes at most half the way there.
    const double both = std::min({intervals[j], below / 2, above / 2});
    if (both >= intervals[j] / 4) {
      offsets_[j] = rng() % 2 == 0 ? both : -both;
      central.push_back(j);
      continue;
    }
    offsets_[j] =
        std::copysign(std::min(intervals[j], std::max(below, above) / 3), above >= below ? 1 : -1);
    if (offsets_[j] != 0) one_sided.push_back(j);
  }
  const std::size_t movable = central.size() + one_sided.size();
  for (std::vector<Index>* entries : {&central, &one_sided}) {
    if (entries->empty()) continue;
    const std::size_t groups = std::clamp<std::size_t>(
        entries->size() * static_cast<std::size_t>(directions) / movable, 1, entries->size());
    for (std::size_t k = entries->size(); k > 1; --k)
      std::swap((*entries)[k - 1], (*entries)[rng() % k]);
    const std::size_t begin = directions_.size();
    directions_.resize(begin + groups, {.entries = {}, .one_sided = entries == &one_sided});
    for (std::size_t k = 0; k < entries->size(); ++k)
      directions_[begin + (k % groups)].entries.push_back((*entries)[k]);
  }
  points_ = x.replicate(1, 1 + (2 * std::ssize(directions_)));
  Index column = 1;
  for (const Direction& direction : directions_) {
    for (const Index j : direction.entries) {
      points_(j, column) += offsets_[j];
      points_(j, column + 1) += (direction.one_sided ? 2 : -1) * offsets_[j];
    }
    column += 2;
  }
}

Mat Stencil::sound_rows(Span values, std::size_t count, std::vector<bool>& broken) {
  const auto table = view_of(values).reshaped(static_cast<Index>(count), Eigen::AutoSize);
  const Vec sound = table.array().isFinite().rowwise().any().cast<double>();
  for (const double works : sound) broken.push_back(works == 0);
  return table(indices_of(sound), Eigen::all);
}

Differences Stencil::measure(Estimator& estimator, const Batch& batch, Vec& blocked) const {
  const Index size = points_.rows();
  const Vec zero = Vec::Zero(size);
  Differences out{{}, zero, zero, zero, zero, zero, zero};
  std::vector<Welford> first_differences(directions_.size());
  std::vector<Welford> second_differences(directions_.size());
  std::vector<int> sides(directions_.size());
  std::vector<double> first;
  std::vector<double> second;
  estimator.tabulate({points_.data(), static_cast<std::size_t>(points_.size())}, batch,
                     [&](Span all, std::size_t drawn) {
                       const Mat sound = sound_rows(all, drawn, out.broken);
                       const auto count = static_cast<std::size_t>(sound.rows());
                       if (count == 0) return;
                       const Span values(sound.data(), static_cast<std::size_t>(sound.size()));
                       const Span centre = values.first(count);
                       out.value.add(centre, nullptr);
                       first.resize(count);
                       second.resize(count);
                       for (std::size_t k = 0; k < directions_.size(); ++k) {
                         const Span near = values.subspan(((2 * k) + 1) * count, count);
                         const Span far = values.subspan(((2 * k) + 2) * count, count);
                         const double at = directions_[k].one_sided ? 2 : -1;
                         for (std::size_t i = 0; i < count; ++i) {
                           if (!std::isfinite(near[i]) || !std::isfinite(far[i]))
                             sides[k] = std::isfinite(near[i]) && at < 0 ? -1 : 1;
                           second[i] =
                               2 * (((far[i] - centre[i]) / at) - (near[i] - centre[i])) / (at - 1);
                           first[i] = near[i] - centre[i] - (second[i] / 2);
                         }
                         first_differences[k].add(first, nullptr);
                         second_differences[k].add(second, nullptr);
                       }
                     });
  // If most samples fail all around x, it is x that is at fault.
  if (out.value.count < std::max<std::uint64_t>(2, batch.size() / 2)) out.value.mean = kUnknown;
  for (std::size_t k = 0; k < directions_.size(); ++k) {
    const auto share = 1 / static_cast<double>(directions_[k].entries.size());
    for (const Index j : directions_[k].entries) {
      out.intervals[j] = std::abs(offsets_[j]);
      if (sides[k] != 0) {
        out.failed[j] = 1;
        blocked[j] = sides[k] * std::copysign(1, offsets_[j]);
        continue;
      }
      // A group's entries share its differences so that Newton's step in the entries is Newton's
      // step along the direction.
      const double rate = share / offsets_[j];
      out.gradient[j] = first_differences[k].mean * rate;
      out.gradient_variance[j] = first_differences[k].variance() * rate * rate;
      out.curvature[j] = second_differences[k].mean * rate / offsets_[j];
      out.curvature_variance[j] =
          second_differences[k].variance() * std::pow(rate / offsets_[j], 2);
    }
  }
  return out;
}

}  // namespace riskmin::detail
