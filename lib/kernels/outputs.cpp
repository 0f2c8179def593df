// Matrix products of dense rows with a few outputs. Highway compiles this file once per target.
#include "lib/kernels/kernels.hpp"

#include <algorithm>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lib/kernels/outputs.cpp"
#include <hwy/foreach_target.h>

// The headers below must follow the one above.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace riskmin::detail::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

/// out += left * right, of which the last two are row-major with `outputs` columns.
template <class Left>
struct Product {
  Left left;  ///< (row, term) -> entry.
  std::size_t rows;
  std::size_t terms;
  const double* right;
  std::size_t outputs;
  double* out;
};

/// Four rows by `size` columns, which three vectors cover. They overlap where they have to, and
/// then hold equal sums in the lanes that they share.
template <class D, class Left>
HWY_INLINE void patch(D d, const Product<Left>& p, std::size_t row, std::size_t first,
                      std::size_t size) {
  const std::size_t last = size - hn::Lanes(d);
  const std::size_t middle = std::min(hn::Lanes(d), last);
  const std::size_t r1 = std::min(row + 1, p.rows - 1), r2 = std::min(row + 2, p.rows - 1);
  const std::size_t r3 = std::min(row + 3, p.rows - 1);
  auto a0 = hn::Zero(d), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
  auto c0 = a0, c1 = a0, c2 = a0, c3 = a0;
  const double* right = p.right + first;
  for (std::size_t t = 0; t < p.terms; ++t, right += p.outputs) {
    const auto u = hn::LoadU(d, right), v = hn::LoadU(d, right + middle);
    const auto w = hn::LoadU(d, right + last);
    const auto add = [&](std::size_t r, auto& a, auto& b, auto& c) HWY_ATTR {
      const auto factor = hn::Set(d, p.left(r, t));
      a = hn::MulAdd(factor, u, a), b = hn::MulAdd(factor, v, b), c = hn::MulAdd(factor, w, c);
    };
    add(row, a0, b0, c0), add(r1, a1, b1, c1), add(r2, a2, b2, c2), add(r3, a3, b3, c3);
  }
  const auto store = [&](std::size_t r, auto a, auto b, auto c) HWY_ATTR {
    if (r >= p.rows) return;
    double* out = p.out + (r * p.outputs) + first;
    a = hn::Add(a, hn::LoadU(d, out)), b = hn::Add(b, hn::LoadU(d, out + middle));
    c = hn::Add(c, hn::LoadU(d, out + last));
    hn::StoreU(a, d, out), hn::StoreU(b, d, out + middle), hn::StoreU(c, d, out + last);
  };
  store(row, a0, b0, c0), store(row + 1, a1, b1, c1);
  store(row + 2, a2, b2, c2), store(row + 3, a3, b3, c3);
}

template <class Left>
HWY_INLINE void add_product(const Product<Left>& p) {
  const auto with = [&](auto d) HWY_ATTR {
    const std::size_t strips = (p.outputs + (3 * hn::Lanes(d)) - 1) / (3 * hn::Lanes(d));
    for (std::size_t row = 0; row < p.rows; row += 4) {
      for (std::size_t k = 0, first = 0; k < strips; ++k) {
        const std::size_t end = k + 1 == strips ? p.outputs : p.outputs * (k + 1) / strips;
        patch(d, p, row, first, end - first);
        first = end;
      }
    }
  };
  const hn::ScalableTag<double> wide;
  const hn::CappedTag<double, 2> pair;
  p.outputs >= hn::Lanes(wide) ? with(wide) : with(pair);
}

void multiply(DenseRows in, const double* x, std::size_t outputs, double* out) {
  std::fill_n(out, in.count * outputs, 0.0);
  const auto entry = [=](std::size_t i, std::size_t j) { return in.rows[i][j]; };
  add_product(Product<decltype(entry)>{entry, in.count, in.width, x, outputs, out});
}

void accumulate_outputs(DenseRows in, const double* factors, std::size_t outputs, double* sum) {
  const auto entry = [=](std::size_t j, std::size_t i) { return in.rows[i][j]; };
  add_product(Product<decltype(entry)>{entry, in.width, in.count, factors, outputs, sum});
}

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {

HWY_EXPORT(multiply);
HWY_EXPORT(accumulate_outputs);

void multiply(DenseRows rows, const double* x, std::size_t outputs, double* out) {
  HWY_DYNAMIC_DISPATCH(multiply)(rows, x, outputs, out);
}
void accumulate_outputs(DenseRows rows, const double* factors, std::size_t outputs, double* sum) {
  HWY_DYNAMIC_DISPATCH(accumulate_outputs)(rows, factors, outputs, sum);
}

}  // namespace riskmin::detail::kernels
#endif
