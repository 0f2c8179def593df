#include "lib/solver/curvature/output_blocks.hpp"

#include <cmath>

#include "lib/solver/numerics/products.hpp"
#include "lib/solver/tuning.hpp"

namespace riskmin::detail {
namespace {

/// The lower triangle of the sum of each row's outer product times its factor for one output.
Mat sampled_block(const OutputBlocks::Input& input, std::size_t output) {
  constexpr Index kRowsAtOnce = 128;
  const auto inputs = static_cast<Index>(input.layout.inputs);
  const Index first = input.layout.intercept ? 1 : 0;
  Mat block = Mat::Zero(inputs, inputs);
  Mat held(inputs, kRowsAtOnce);
  Index count = 0;
  const auto add_held = [&] {
    add_lower_product(block, held.leftCols(count), held.leftCols(count), input.row_factor);
    count = 0;
  };
  for (const auto& [rows, factors] : input.sample) {
    for (std::size_t i = 0; i < rows.size(); ++i) {
      const double root = std::sqrt(factors[(i * input.layout.outputs) + output]);
      if (root == 0) continue;
      auto row = held.col(count);
      row.setZero();
      row.head(first).setConstant(root);
      for (std::size_t e = rows.starts[i]; e < rows.starts[i + 1]; ++e)
        row[first + rows.columns[e]] = root * rows.value(e);
      if (++count == kRowsAtOnce) add_held();
    }
  }
  add_held();
  return block;
}

/// A vector in the layout of x, with a column for each input.
Eigen::Map<const Mat> by_input(const Vec& v, std::size_t outputs) {
  return {v.data(), static_cast<Index>(outputs), v.size() / static_cast<Index>(outputs)};
}

}  // namespace

OutputBlocks::OutputBlocks(const Input& input) : blocks_(input.layout.outputs) {
  using namespace tuning::preconditioner;
  const auto diagonal = by_input(input.diagonal, blocks_.size());
  const auto fixed = by_input(input.fixed, blocks_.size());
  for_each_task(blocks_.size(), [&](std::size_t output) {
    Mat block = sampled_block(input, output);
    const auto k = static_cast<Index>(output);
    for (Index j = 0; j < block.rows(); ++j) {
      double& entry = block(j, j);
      if (entry < kMissedShare * diagonal(k, j)) entry = diagonal(k, j);
      entry += (kDiagonalBesideBlock * diagonal(k, j)) + fixed(k, j);
      if (entry == 0) entry = 1;
    }
    blocks_[output] = RoundedCholesky(Cholesky(block));
  });
  const Vec penalties = fixed.colwise().mean();
  const Vec least = kLeastCommonCurvature * diagonal.colwise().mean();
  common_inverse_ = (penalties.array() > 0).select((penalties + least).cwiseInverse(), 0);
}

// A softmax's loss does not change if all outputs shift alike. The blocks cannot show that, so such
// shifts are solved apart.
void OutputBlocks::solve(const Vec& v, Vec& out) const {
  if (blocks_.size() == 1) {
    out = blocks_[0].solve(v);
    return;
  }
  Mat by_output = by_input(v, blocks_.size()).transpose();
  const Vec common = by_output.rowwise().mean();
  for_each_task(blocks_.size(), [&](std::size_t k) {
    auto column = by_output.col(static_cast<Index>(k));
    column = blocks_[k].solve(column - common);
  });
  by_output.colwise() += Vec(common.cwiseProduct(common_inverse_) - by_output.rowwise().mean());
  out = by_output.transpose().reshaped();
}

}  // namespace riskmin::detail
