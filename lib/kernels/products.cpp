// Products of rows with vectors and with themselves. Highway compiles this file once per target.
#include "lib/kernels/kernels.hpp"

#include <algorithm>
#include <array>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lib/kernels/products.cpp"
#include <hwy/foreach_target.h>

// The headers below must follow the one above.
#include <hwy/cache_control.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace riskmin::detail::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Wide = hn::ScalableTag<double>;
// Ends of rows go through the same templates, on fewer lanes.
using Pair = hn::CappedTag<double, 2>;
using Single = hn::CappedTag<double, 1>;

/// The sums of the lanes of a and of b.
template <class D, class V>
HWY_INLINE void totals(D d, V a, V b, double* out) {
#if HWY_TARGET == HWY_AVX2
  const auto mixed = hn::Add(hn::InterleaveLower(d, a, b), hn::InterleaveUpper(d, a, b));
  const hn::Half<D> half;
  hn::StoreU(hn::Add(hn::LowerHalf(half, mixed), hn::UpperHalf(half, mixed)), half, out);
#else
  out[0] = hn::GetLane(hn::SumOfLanes(d, a)), out[1] = hn::GetLane(hn::SumOfLanes(d, b));
#endif
}

/// A row from each quarter of the tile, where the last may stand in for those that are lacking.
HWY_INLINE std::array<std::size_t, 4> four_of(std::size_t count, std::size_t i) {
  const std::size_t quarter = (count + 3) / 4;
  const auto row = [&](std::size_t k) { return std::min(i + (k * quarter), count - 1); };
  return {i, row(1), row(2), row(3)};
}

// Four rows at a time share each load of x and keep eight independent sums in flight.
template <bool kSquares>
HWY_INLINE void dots_of(DenseRows in, const double* x, double* out, double* squares) {
  const Wide d;
  const std::size_t lanes = hn::Lanes(d);
  const std::size_t whole = in.width / lanes * lanes;
  for (std::size_t i = 0; 4 * i < in.count; ++i) {
    const auto at = four_of(in.count, i);
    const double* rows[4] = {in.rows[at[0]], in.rows[at[1]], in.rows[at[2]], in.rows[at[3]]};
    auto s0 = hn::Zero(d), s1 = s0, s2 = s0, s3 = s0, q0 = s0, q1 = s0, q2 = s0, q3 = s0;
    for (std::size_t j = 0; j < whole; j += lanes) {
      const auto w = hn::LoadU(d, x + j);
      const auto a0 = hn::LoadU(d, rows[0] + j), a1 = hn::LoadU(d, rows[1] + j);
      const auto a2 = hn::LoadU(d, rows[2] + j), a3 = hn::LoadU(d, rows[3] + j);
      s0 = hn::MulAdd(a0, w, s0), s1 = hn::MulAdd(a1, w, s1);
      s2 = hn::MulAdd(a2, w, s2), s3 = hn::MulAdd(a3, w, s3);
      if constexpr (kSquares) {
        q0 = hn::MulAdd(a0, a0, q0), q1 = hn::MulAdd(a1, a1, q1);
        q2 = hn::MulAdd(a2, a2, q2), q3 = hn::MulAdd(a3, a3, q3);
      }
    }
    double s[4], q[4];
    totals(d, s0, s1, s), totals(d, s2, s3, s + 2);
    totals(d, q0, q1, q), totals(d, q2, q3, q + 2);
    for (std::size_t j = whole; j < in.width; ++j) {
      for (std::size_t r = 0; r < 4; ++r) {
        s[r] += rows[r][j] * x[j];
        q[r] += rows[r][j] * rows[r][j];
      }
    }
    for (std::size_t r = 0; r < 4; ++r) {
      out[at[r]] = s[r];
      if constexpr (kSquares) squares[at[r]] = q[r];
    }
  }
}

void dots(DenseRows in, const double* x, double* out, double* squares) {
  if (squares == nullptr) {
    dots_of<false>(in, x, out, squares);
  } else {
    dots_of<true>(in, x, out, squares);
  }
}

/// Runs `four` on each group of four vectors of columns, then `one` on what is left.
template <class Four, class One>
HWY_INLINE void for_columns(std::size_t width, const Four& four, const One& one) {
  const std::size_t lanes = hn::Lanes(Wide());
  std::size_t j = 0;
  for (; j + (4 * lanes) <= width; j += 4 * lanes) four(j);
  for (; j + lanes <= width; j += lanes) one(Wide(), j);
  for (; j + hn::Lanes(Pair()) <= width; j += hn::Lanes(Pair())) one(Pair(), j);
  if (j < width) one(Single(), j);
}

/// sum += factor(i) * row(i), with a strip of the sum held in registers over all rows.
template <class RowAt, class FactorAt>
HWY_INLINE void combine(std::size_t count, std::size_t width, const RowAt& row,
                        const FactorAt& factor, double* sum) {
  const auto four = [&](std::size_t j) HWY_ATTR {
    const Wide d;
    const std::size_t n = hn::Lanes(d);
    double* out = sum + j;
    auto s0 = hn::LoadU(d, out), s1 = hn::LoadU(d, out + n);
    auto s2 = hn::LoadU(d, out + (2 * n)), s3 = hn::LoadU(d, out + (3 * n));
    for (std::size_t i = 0; i < count; ++i) {
      const double* a = row(i) + j;
      const auto c = hn::Set(d, factor(i));
      s0 = hn::MulAdd(c, hn::LoadU(d, a), s0), s1 = hn::MulAdd(c, hn::LoadU(d, a + n), s1);
      s2 = hn::MulAdd(c, hn::LoadU(d, a + (2 * n)), s2);
      s3 = hn::MulAdd(c, hn::LoadU(d, a + (3 * n)), s3);
    }
    hn::StoreU(s0, d, out), hn::StoreU(s1, d, out + n);
    hn::StoreU(s2, d, out + (2 * n)), hn::StoreU(s3, d, out + (3 * n));
  };
  const auto one = [&](auto d, std::size_t j) HWY_ATTR {
    auto even = hn::LoadU(d, sum + j), odd = hn::Zero(d);
    std::size_t i = 0;
    for (; i + 2 <= count; i += 2) {
      even = hn::MulAdd(hn::Set(d, factor(i)), hn::LoadU(d, row(i) + j), even);
      odd = hn::MulAdd(hn::Set(d, factor(i + 1)), hn::LoadU(d, row(i + 1) + j), odd);
    }
    if (i < count) even = hn::MulAdd(hn::Set(d, factor(i)), hn::LoadU(d, row(i) + j), even);
    hn::StoreU(hn::Add(even, odd), d, sum + j);
  };
  for_columns(width, four, one);
}

// A wide sum is swept once for four rows, and a narrow one stays in registers.
void accumulate(DenseRows in, const double* factors, double* sum) {
  const std::size_t whole = in.width < 32 ? 0 : in.count / 4 * 4;
  for (std::size_t i = 0; i < whole; i += 4) {
    const double *a0 = in.rows[i], *a1 = in.rows[i + 1], *a2 = in.rows[i + 2], *a3 = in.rows[i + 3];
    const double c0 = factors[i], c1 = factors[i + 1], c2 = factors[i + 2], c3 = factors[i + 3];
    const auto add = [&](auto d, std::size_t j) HWY_ATTR {
      auto part = hn::Mul(hn::Set(d, c0), hn::LoadU(d, a0 + j));
      part = hn::MulAdd(hn::Set(d, c1), hn::LoadU(d, a1 + j), part);
      part = hn::MulAdd(hn::Set(d, c2), hn::LoadU(d, a2 + j), part);
      part = hn::MulAdd(hn::Set(d, c3), hn::LoadU(d, a3 + j), part);
      hn::StoreU(hn::Add(part, hn::LoadU(d, sum + j)), d, sum + j);
    };
    std::size_t j = 0;
    for (; j + hn::Lanes(Wide()) <= in.width; j += hn::Lanes(Wide())) add(Wide(), j);
    for (; j < in.width; ++j) add(Single(), j);
  }
  if (whole == in.count) return;
  combine(
      in.count - whole, in.width, [&](std::size_t i) { return in.rows[whole + i]; },
      [&](std::size_t i) { return factors[whole + i]; }, sum);
}

void column_moments(DenseRows in, double* mean, double* m2) {
  const auto one = [&](auto d, std::size_t j) HWY_ATTR {
    // Summing differences from the first row makes equal rows give exactly zero variance.
    const auto first = hn::LoadU(d, in.rows[0] + j);
    auto sum = hn::Zero(d), squares = sum;
    for (std::size_t i = 1; i < in.count; ++i) {
      sum = hn::Add(sum, hn::Sub(hn::LoadU(d, in.rows[i] + j), first));
    }
    const auto centre = hn::Add(first, hn::Div(sum, hn::Set(d, static_cast<double>(in.count))));
    for (std::size_t i = 0; i < in.count; ++i) {
      const auto deviation = hn::Sub(hn::LoadU(d, in.rows[i] + j), centre);
      squares = hn::MulAdd(deviation, deviation, squares);
    }
    hn::StoreU(centre, d, mean + j);
    hn::StoreU(squares, d, m2 + j);
  };
  const auto four = [&](std::size_t j) HWY_ATTR {
    for (std::size_t k = 0; k < 4; ++k) one(Wide(), j + (k * hn::Lanes(Wide())));
  };
  for_columns(in.width, four, one);
}

/// Rows r to r + 3 of the product, two vectors of columns from j.
HWY_INLINE void gram_patch(DenseRows in, const double* scaled, std::size_t r, std::size_t j,
                           double* sum) {
  const Wide d;
  const std::size_t n = hn::Lanes(d);
  auto a0 = hn::Zero(d), a1 = a0, a2 = a0, a3 = a0, b0 = a0, b1 = a0, b2 = a0, b3 = a0;
  for (std::size_t i = 0; i < in.count; ++i) {
    const auto left = hn::LoadU(d, in.rows[i] + j), right = hn::LoadU(d, in.rows[i] + j + n);
    const auto c0 = hn::Set(d, scaled[i]), c1 = hn::Set(d, scaled[in.count + i]);
    a0 = hn::MulAdd(c0, left, a0), b0 = hn::MulAdd(c0, right, b0);
    a1 = hn::MulAdd(c1, left, a1), b1 = hn::MulAdd(c1, right, b1);
    const auto c2 = hn::Set(d, scaled[(2 * in.count) + i]);
    const auto c3 = hn::Set(d, scaled[(3 * in.count) + i]);
    a2 = hn::MulAdd(c2, left, a2), b2 = hn::MulAdd(c2, right, b2);
    a3 = hn::MulAdd(c3, left, a3), b3 = hn::MulAdd(c3, right, b3);
  }
  const auto add = [&](std::size_t row, auto left, auto right) HWY_ATTR {
    double* out = sum + ((r + row) * in.width) + j;
    hn::StoreU(hn::Add(hn::LoadU(d, out), left), d, out);
    hn::StoreU(hn::Add(hn::LoadU(d, out + n), right), d, out + n);
  };
  add(0, a0, b0), add(1, a1, b1), add(2, a2, b2), add(3, a3, b3);
}

void gram(DenseRows in, const double* factors, double* scaled, double* sum) {
  const std::size_t patch = 2 * hn::Lanes(Wide());
  for (std::size_t r = 0; r < in.width; r += 4) {
    const std::size_t rows = std::min<std::size_t>(4, in.width - r);
    for (std::size_t i = 0; i < in.count; ++i) {
      for (std::size_t k = 0; k < rows; ++k) {
        scaled[(k * in.count) + i] = factors[i] * in.rows[i][r + k];
      }
    }
    std::size_t j = 0;
    for (; rows == 4 && j < r + 4 && j + patch <= in.width; j += patch) {
      gram_patch(in, scaled, r, j, sum);
    }
    for (std::size_t k = 0; k < rows && j < r + rows; ++k) {
      combine(
          in.count, r + rows - j, [&](std::size_t i) { return in.rows[i] + j; },
          [&](std::size_t i) { return scaled[(k * in.count) + i]; },
          sum + ((r + k) * in.width) + j);
    }
  }
}

HWY_INLINE std::size_t offset_of(const WideRow& row, std::size_t j) {
  return static_cast<std::size_t>(row.indices[j]) * row.outputs;
}

// The rows of x that a sparse row picks lie far apart. Asking for all of them first lets the
// misses overlap.
HWY_INLINE void fetch(const WideRow& row, const double* x) {
  if (row.size == 0 || offset_of(row, row.size - 1) < 32768) return;
  for (std::size_t j = 0; j < row.size; ++j) {
    for (std::size_t k = 0; k < row.outputs; k += 8) hwy::Prefetch(x + offset_of(row, j) + k);
  }
}

void wide_dots(WideRow row, const double* x, double* out) {
  fetch(row, x);
  std::fill_n(out, row.outputs, 0.0);
  combine(
      row.size, row.outputs, [&](std::size_t j) { return x + offset_of(row, j); },
      [&](std::size_t j) { return row.values[j]; }, out);
}

void wide_accumulate(WideRow row, const double* factors, double* sum) {
  fetch(row, sum);
  const auto one = [=](auto d, std::size_t k) HWY_ATTR {
    const auto c = hn::LoadU(d, factors + k);
    for (std::size_t j = 0; j < row.size; ++j) {
      double* out = sum + offset_of(row, j) + k;
      hn::StoreU(hn::MulAdd(c, hn::Set(d, row.values[j]), hn::LoadU(d, out)), d, out);
    }
  };
  const auto four = [=](std::size_t k) HWY_ATTR {
    const Wide d;
    const std::size_t n = hn::Lanes(d);
    const auto c0 = hn::LoadU(d, factors + k), c1 = hn::LoadU(d, factors + k + n);
    const auto c2 = hn::LoadU(d, factors + k + (2 * n)), c3 = hn::LoadU(d, factors + k + (3 * n));
    for (std::size_t j = 0; j < row.size; ++j) {
      double* out = sum + offset_of(row, j) + k;
      const auto a = hn::Set(d, row.values[j]);
      hn::StoreU(hn::MulAdd(c0, a, hn::LoadU(d, out)), d, out);
      hn::StoreU(hn::MulAdd(c1, a, hn::LoadU(d, out + n)), d, out + n);
      hn::StoreU(hn::MulAdd(c2, a, hn::LoadU(d, out + (2 * n))), d, out + (2 * n));
      hn::StoreU(hn::MulAdd(c3, a, hn::LoadU(d, out + (3 * n))), d, out + (3 * n));
    }
  };
  for_columns(row.outputs, four, one);
}

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {

HWY_EXPORT(dots);
HWY_EXPORT(accumulate);
HWY_EXPORT(column_moments);
HWY_EXPORT(gram);
HWY_EXPORT(wide_dots);
HWY_EXPORT(wide_accumulate);

void dots(DenseRows rows, const double* x, double* out, double* squares) {
  HWY_DYNAMIC_DISPATCH(dots)(rows, x, out, squares);
}
void accumulate(DenseRows rows, const double* factors, double* sum) {
  HWY_DYNAMIC_DISPATCH(accumulate)(rows, factors, sum);
}
void column_moments(DenseRows rows, double* mean, double* m2) {
  HWY_DYNAMIC_DISPATCH(column_moments)(rows, mean, m2);
}
void gram(DenseRows rows, const double* factors, double* scaled, double* sum) {
  HWY_DYNAMIC_DISPATCH(gram)(rows, factors, scaled, sum);
}
void wide_dots(WideRow row, const double* x, double* out) {
  HWY_DYNAMIC_DISPATCH(wide_dots)(row, x, out);
}
void wide_accumulate(WideRow row, const double* factors, double* sum) {
  HWY_DYNAMIC_DISPATCH(wide_accumulate)(row, factors, sum);
}

}  // namespace riskmin::detail::kernels
#endif
