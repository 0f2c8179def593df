// CMakeLists.txt keeps the compiler from fusing this file's products and sums.

#include "lib/kernels/ordered_sums.hpp"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lib/kernels/ordered_sums.cpp"
#include <hwy/foreach_target.h>

// The headers below must follow the one above.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace riskmin::detail::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// An addition must wait for the one before it, so each loop keeps several sums going.

void add_panel_to_one(const double* panel, std::size_t width, const double* w, double* sums) {
  const hn::CappedTag<double, kPanelRows / 2> d;
  const std::size_t lanes = hn::Lanes(d);
  for (std::size_t i = 0; i < kPanelRows; i += 2 * lanes) {
    auto low = hn::LoadU(d, sums + i);
    auto high = hn::LoadU(d, sums + i + lanes);
    for (std::size_t j = 0; j < width; ++j) {
      const double* column = panel + (j * kPanelRows) + i;
      low = hn::Add(low, hn::Mul(hn::LoadU(d, column), hn::Set(d, w[j])));
      high = hn::Add(high, hn::Mul(hn::LoadU(d, column + lanes), hn::Set(d, w[j])));
    }
    hn::StoreU(low, d, sums + i);
    hn::StoreU(high, d, sums + i + lanes);
  }
}

void add_panel_to_four(const double* panel, std::size_t width, const double* w, std::size_t stride,
                       double* sums) {
  const hn::CappedTag<double, kPanelRows> d;
  for (std::size_t i = 0; i < kPanelRows; i += hn::Lanes(d)) {
    auto sum0 = hn::LoadU(d, sums + i);
    auto sum1 = hn::LoadU(d, sums + kPanelRows + i);
    auto sum2 = hn::LoadU(d, sums + (2 * kPanelRows) + i);
    auto sum3 = hn::LoadU(d, sums + (3 * kPanelRows) + i);
    for (std::size_t j = 0; j < width; ++j) {
      const auto column = hn::LoadU(d, panel + (j * kPanelRows) + i);
      sum0 = hn::Add(sum0, hn::Mul(column, hn::Set(d, w[j])));
      sum1 = hn::Add(sum1, hn::Mul(column, hn::Set(d, w[stride + j])));
      sum2 = hn::Add(sum2, hn::Mul(column, hn::Set(d, w[(2 * stride) + j])));
      sum3 = hn::Add(sum3, hn::Mul(column, hn::Set(d, w[(3 * stride) + j])));
    }
    hn::StoreU(sum0, d, sums + i);
    hn::StoreU(sum1, d, sums + kPanelRows + i);
    hn::StoreU(sum2, d, sums + (2 * kPanelRows) + i);
    hn::StoreU(sum3, d, sums + (3 * kPanelRows) + i);
  }
}

void add_panel(const double* panel, std::size_t width, OutputWeights weights, double* sums) {
  const auto [w, outputs, stride] = weights;
  std::size_t k = 0;
  for (; k + 4 <= outputs; k += 4)
    add_panel_to_four(panel, width, w + (k * stride), stride, sums + (k * kPanelRows));
  for (; k < outputs; ++k)
    add_panel_to_one(panel, width, w + (k * stride), sums + (k * kPanelRows));
}

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {
namespace {

/// Takes `kOutputs` outputs at a time from `first` on, and returns the first that is left over.
template <std::size_t kOutputs>
std::size_t add_entries_by(const double* values, const std::size_t* columns, std::size_t size,
                           OutputWeights weights, std::size_t first, double* sums) {
  for (; first + kOutputs <= weights.outputs; first += kOutputs) {
    const double* w = weights.values + (first * weights.stride);
    std::array<double, kOutputs> running{};
    std::copy_n(sums + first, kOutputs, running.begin());
    for (std::size_t e = 0; e < size; ++e) {
      for (std::size_t k = 0; k < kOutputs; ++k)
        running[k] += values[e] * w[(k * weights.stride) + columns[e]];
    }
    std::ranges::copy(running, sums + first);
  }
  return first;
}

}  // namespace

HWY_EXPORT(add_panel);

void add_panel(const double* panel, std::size_t width, OutputWeights weights, double* sums) {
  HWY_DYNAMIC_DISPATCH(add_panel)(panel, width, weights, sums);
}

void add_entries(const double* values, const std::size_t* columns, std::size_t size,
                 OutputWeights weights, double* sums) {
  const std::size_t rest = add_entries_by<4>(values, columns, size, weights, 0, sums);
  add_entries_by<1>(values, columns, size, weights, rest, sums);
}

}  // namespace riskmin::detail::kernels
#endif
