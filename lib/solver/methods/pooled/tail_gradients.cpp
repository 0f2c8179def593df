#include "lib/solver/methods/pooled/tail_gradients.hpp"

#include <algorithm>
#include <utility>

#include "lib/solver/methods/methods.hpp"
#include "lib/solver/statistics/jumps.hpp"
#include "lib/solver/statistics/values.hpp"
#include "lib/solver/tuning_without_gradients.hpp"

namespace riskmin::detail {

TailGradients::TailGradients(Estimator& estimator, const Region& region, const Vec& scales,
                             double tail_factor)
    : estimator_(estimator), region_(region), scales_(scales), tail_factor_(tail_factor) {
  const auto table = [this](Span x, const Batch& batch) {
    Pass pass{view_of(x), batch.begin, table_at(view_of(x), batch)};
    look_back_for_jumps(pass);
    last_ = std::move(pass);
    return std::vector<double>(last_.table.data(), last_.table.data() + last_.table.size());
  };
  const double in_tail = std::min(1.0, tuning::tail_gradients::kCrowding / tail_factor);
  estimator.supply_gradients({table, 1 + (in_tail * static_cast<double>(scales_.size() - 1))});
}

void TailGradients::look_for_jumps_near(Vec x) {
  const Index last = x.size() - 1;
  x[last] -= tuning::tail_gradients::kLowering * scales()[last];
  Vec segment = random_segment(x, scales(), region_, estimator_.seed());
  segment[last] = 0;
  require_no_jump(x, segment, 0);
}

Mat TailGradients::table_at(const Vec& x, const Batch& batch) {
  const Index last = x.size() - 1;
  const Vec values = values_at(estimator_, x, batch);
  const Indices tail = indices_of((values.array() > x[last]).cast<double>());
  Mat table = Mat::Zero(x.size() + 1, values.size());
  table.row(0) = values;
  table.row(last + 1) =
      (values.array() > x[last]).select(1 - tail_factor_, Vec::Ones(values.size()));

  const Vec moved =
      region_.beside(x, tuning::quasi_newton::kFirstInterval * scales().cwiseMax(x.cwiseAbs()));
  const Indices movable = indices_of((moved - x).head(last));
  Mat points = x.replicate(1, movable.size() * tail.size());
  std::vector<std::uint64_t> samples;
  for (const Index i : tail) {
    for (const Index j : movable) {
      points(j, std::ssize(samples)) = moved[j];
      samples.push_back(batch.begin + static_cast<std::uint64_t>(i));
    }
  }
  if (samples.empty()) return table;
  const std::vector<double> found =
      estimator_.call_each({points.data(), static_cast<std::size_t>(points.size())}, samples);
  auto next = found.begin();
  for (const Index i : tail) {
    for (const Index j : movable) table(j + 1, i) = (*next++ - values[i]) / (moved[j] - x[j]);
  }
  return table;
}

// Searches and differences of gradients visit the same samples at several points.
void TailGradients::look_back_for_jumps(const Pass& pass) {
  const Index count = std::min(pass.table.cols(), last_.table.cols());
  if (has_looked_ || count == 0 || pass.begin != last_.begin) return;
  const Vec step = pass.x - last_.x;
  const auto slopes = [&](const Pass& at) -> Vec {
    return at.table.bottomLeftCorner(step.size(), count).transpose() * step;
  };
  const Vec changes = pass.table.row(0).head(count) - last_.table.row(0).head(count);
  const auto suspect = most_unexplained(changes, slopes(last_), slopes(pass));
  if (!suspect) return;
  has_looked_ = true;
  require_no_jump(last_.x, step, pass.begin + static_cast<std::uint64_t>(*suspect));
}

void TailGradients::require_no_jump(const Vec& x, const Vec& segment, std::uint64_t sample) {
  if (jumps_along(estimator_, region_, x, segment, sample) != Jumps::none)
    throw Change(Loop::stencil);
}

}  // namespace riskmin::detail
