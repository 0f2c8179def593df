// What a linear model tells about single rows, from which a fit is judged.

#include <Eigen/LU>
#include <algorithm>

#include "lib/models/linear.hpp"
#include "lib/models/tile_algebra.hpp"

namespace riskmin::detail {
namespace {

/// A tile's products with an inverse Hessian take at most this many numbers.
constexpr std::size_t kMostProducts = std::size_t{1} << 17U;

/// One row's derivatives with respect to its margins, as `LossTile` has them.
struct RowDerivatives {
  const double* slopes;
  const double* curvatures;
  double weight;
};

/// Newton's step for the objective without one row, from the minimizer with it, as it changes that
/// row's margins (Rad and Maleki 2020). With Q = a' H^-1 a and the row's own gradient g and Hessian
/// W, it is Q (I - W Q)^-1 g. Returns the row's leverage.
double leave_out(const Eigen::MatrixXd& q, const RowDerivatives& row, double* margins) {
  const Eigen::Index outputs = q.rows();
  if (outputs == 1) {
    const double leverage = row.weight * *row.curvatures * q(0, 0);
    if (leverage < 1) *margins += row.weight * *row.slopes * q(0, 0) / (1 - leverage);
    return std::min(leverage, 1.0);
  }
  const Eigen::Map<const Eigen::VectorXd> p(row.curvatures, outputs);
  const Eigen::VectorXd g = row.weight * Eigen::Map<const Eigen::VectorXd>(row.slopes, outputs);
  Eigen::MatrixXd system = -row.weight * (p.asDiagonal() * q - p * (p.transpose() * q));
  system.diagonal().array() += 1;
  const Eigen::VectorXd step = q * Eigen::VectorXd(system.partialPivLu().solve(g));
  Eigen::Map<Eigen::VectorXd>(margins, outputs) += step;
  const double ratio = g.dot(q * g) / g.dot(step);
  return ratio > 0 ? std::max(0.0, 1 - ratio) : 0;
}

}  // namespace

void Linear::held_out(Span x, Span inverse_hessian, const Leaf& leaf, HeldOutRows& out) const {
  Scratch& s = leaf.scratch;
  const Tile& tile = s.tile;
  const std::size_t outputs = layout_.outputs;
  const std::size_t size = layout_.size();
  // Seen as a model with this many outputs, the inverse gives each row its products a' H^-1.
  const Layout products{layout_.inputs, outputs * size, layout_.intercept};
  const std::size_t rows =
      inverse_hessian.empty()
          ? tile_rows_
          : std::clamp<std::size_t>(kMostProducts / products.outputs, 1, tile_rows_);
  Eigen::MatrixXd q(outputs, outputs);
  size_scratch(s);
  out = {};
  leaf.for_each_tile(rows, [&](std::uint64_t, SampleIds ids) {
    load(ids, leaf);
    margins_of(tile, layout_, x.data(), s.margins.data(), nullptr);
    const Span margins = Span(s.margins).first(tile.count * outputs);
    if (!inverse_hessian.empty()) {
      out.fitted_margins.insert(out.fitted_margins.end(), margins.begin(), margins.end());
      apply_loss(s);
      s.spare.resize(tile.count * products.outputs);
      margins_of(tile, products, inverse_hessian.data(), s.spare.data(), nullptr);
    }
    for (std::size_t i = 0; i < tile.count; ++i) {
      out.labels.push_back(tile.labels[i]);
      out.weights.push_back(tile.weight(i));
      out.offsets.push_back(tile.offset(i));
      if (inverse_hessian.empty()) continue;
      q.setZero();
      const double* own = &s.spare[i * products.outputs];
      for_each_entry(tile, layout_, i, [&, sum = q.data()](std::size_t j, double a) {
        for (std::size_t k = 0; k < outputs; ++k) {
          for (std::size_t l = 0; l < outputs; ++l)
            sum[(k * outputs) + l] += a * own[(k * size) + (j * outputs) + l];
        }
      });
      const std::size_t at = i * outputs;
      const double weight_of_one = tile.weight(i) / tile.frequency(i);
      out.leverages.push_back(
          leave_out(q, {&s.slopes[at], &s.curvatures[at], weight_of_one}, &s.margins[at]));
    }
    out.margins.insert(out.margins.end(), margins.begin(), margins.end());
  });
}

std::vector<double> Linear::losses(Span margins, Span labels) const {
  const std::size_t outputs = layout_.outputs;
  std::vector<double> values(labels.size());
  Scratch s;
  size_scratch(s);
  for (std::size_t i = 0; i < labels.size(); i += kTileRows) {
    loss_->evaluate({std::min(kTileRows, labels.size() - i), outputs, &margins[i * outputs],
                     &labels[i], &values[i], s.slopes.data(), s.curvatures.data(), 0,
                     s.smoothing_excess.data(), s.near_kink.data()});
  }
  return values;
}

void Linear::ranges(const Leaf& leaf, ColumnRanges& out) const {
  const Tile& tile = leaf.scratch.tile;
  out.outcomes.assign(std::max<std::size_t>(2, layout_.outputs),
                      {0, std::vector<ValueRange>(shape_.columns)});
  for_each_loaded(leaf, Use::entries, [&](std::uint64_t) {
    for (std::size_t i = 0; i < tile.count; ++i) {
      if (tile.weight(i) == 0) continue;
      const auto add_to = [&](std::size_t number) {
        auto& outcome = out.outcomes[number];
        ++outcome.rows;
        for (std::size_t k = 0; k < tile.size(i); ++k)
          outcome.stored[tile.column(i, k)].merge({tile.values[i][k], tile.values[i][k], 1});
      };
      const double label = tile.labels[i];
      add_to(softmax_ ? static_cast<std::size_t>(label) : (label > 0 ? 1 : 0));
      if (classifies() && label > 0 && label < 1) add_to(0);  // A proportion has both outcomes.
    }
  });
}

}  // namespace riskmin::detail
