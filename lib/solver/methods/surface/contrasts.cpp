#include "lib/solver/methods/surface/contrasts.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "riskmin/rng.hpp"

namespace riskmin::detail {
namespace {

void add(Welford& sum, double value) { sum.add({&value, 1}, nullptr); }

/// A quarter of the entries stay, which shows their curvature. The others go a little less than the
/// interval, so that no point is called twice.
Vec direction_of(Index size, Rng& rng) {
  Vec direction(size);
  for (double& entry : direction) {
    const std::uint64_t bits = rng();
    const double jitter = static_cast<double>(bits >> 11U) * 0x1p-53 * 1e-4;
    entry = (bits % 2 == 0 ? 1 : -1) * (bits / 2 % 4 == 0 ? jitter : 1 - jitter);
  }
  return direction;
}

class Tally {
 public:
  explicit Tally(const Vec& intervals)
      : intervals_(intervals), entries_(static_cast<std::size_t>(intervals.size())) {}

  /// Each side is a value, and then a gradient if there is one.
  void add_pair(const Vec& direction, Span ahead, Span behind) {
    const bool finite = view_of(ahead).allFinite() && view_of(behind).allFinite();
    add(failures_, finite ? 0 : 1);
    if (!finite) return;
    const double even = (ahead[0] + behind[0]) / 2;
    add(value_, ahead[0]), add(value_, behind[0]);
    add(even_, even);
    for (std::size_t j = 0; j < entries_.size(); ++j) {
      Entry& entry = entries_[j];
      const double side = std::round(direction[static_cast<Index>(j)]);
      const double half = intervals_[static_cast<Index>(j)] / 2;
      if (ahead.size() > 1) {
        add(entry.slope, half * (ahead[j + 1] + behind[j + 1]));
        if (side != 0) add(entry.moved, side * half * (ahead[j + 1] - behind[j + 1]));
      } else {
        if (side != 0) add(entry.slope, side * (ahead[0] - behind[0]) / 2);
        add(side != 0 ? entry.moved : entry.stayed, even);
      }
    }
  }

  [[nodiscard]] Contrasts result(bool gradients) const {
    constexpr double kNothing = std::numeric_limits<double>::infinity();
    const Vec zero = Vec::Zero(intervals_.size());
    const Vec unknown = Vec::Constant(zero.size(), kNothing);
    Contrasts out{value_,        zero, unknown, zero, unknown, std::sqrt(even_.variance()),
                  failures_.mean};
    const auto count = [](const Welford& sum) { return static_cast<double>(sum.count); };
    for (Index j = 0; j < zero.size(); ++j) {
      const auto& [slope, moved, stayed] = entries_[static_cast<std::size_t>(j)];
      if (slope.count < 2 || moved.count < 2) continue;
      out.slope[j] = slope.mean;
      out.slope_error[j] = slope.standard_error();
      if (gradients) {
        std::tie(out.curvature[j], out.curvature_error[j]) =
            std::pair(moved.mean, moved.standard_error());
      } else if (stayed.count > 0) {
        const double variance = (moved.m2 + stayed.m2) / (count(even_) - 2);
        out.curvature[j] = 2 * (moved.mean - stayed.mean);
        out.curvature_error[j] = 2 * std::sqrt(variance * (1 / count(moved) + 1 / count(stayed)));
      }
    }
    return out;
  }

 private:
  struct Entry {
    Welford slope, moved, stayed;
  };

  const Vec& intervals_;
  std::vector<Entry> entries_;
  Welford value_, even_, failures_;
};

}  // namespace

Contrasts measure_contrasts(Estimator& estimator, const Vec& centre, const Vec& intervals,
                            std::uint64_t pairs, bool gradients, std::uint64_t& sample) {
  Tally tally(intervals);
  const std::size_t width = gradients ? static_cast<std::size_t>(centre.size()) + 1 : 1;
  for (std::uint64_t done = 0; done < pairs; done += kPairsOnASample, ++sample) {
    Rng rng(~estimator.seed(), sample);
    std::vector<Vec> directions(std::min(kPairsOnASample, pairs - done));
    std::vector<double> points;
    for (Vec& direction : directions) {
      direction = direction_of(centre.size(), rng);
      for (const double side : {1.0, -1.0}) {
        const Vec point = centre + side * direction.cwiseProduct(intervals);
        points.insert(points.end(), point.begin(), point.end());
      }
    }
    const std::vector<double> table = estimator.call(points, {sample, sample + 1}, gradients);
    for (std::size_t k = 0; k < directions.size(); ++k) {
      const Span pair = Span(table).subspan(2 * k * width, 2 * width);
      tally.add_pair(directions[k], pair.first(width), pair.last(width));
    }
  }
  return tally.result(gradients);
}

}  // namespace riskmin::detail
