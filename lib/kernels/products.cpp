// Products of rows with vectors. Highway compiles this file once per target.
#include <algorithm>
#include <type_traits>

#include "lib/kernels/kernels.hpp"
#include "lib/kernels/targets.hpp"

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
using Quad = hn::CappedTag<double, 4>;
using Pair = hn::CappedTag<double, 2>;
using Single = hn::CappedTag<double, 1>;

/// Calls `work` with the widest vectors that a row of this width fills. A row's last vector then
/// ends where the row does, and overlaps the one before.
template <class Work>
HWY_INLINE void with_lanes_for(std::size_t width, const Work& work) {
  if (width >= hn::Lanes(Wide())) return work(Wide());
  if (width >= hn::Lanes(Quad())) return work(Quad());
  if (width >= hn::Lanes(Pair())) return work(Pair());
  if (width > 0) work(Single());
}

template <class D>
HWY_INLINE auto load_doubles(D d, const double* at) {
  return hn::LoadU(d, at);
}
template <class D>
HWY_INLINE auto load_doubles(D d, const float* at) {
  return hn::PromoteTo(d, hn::LoadU(hn::Rebind<float, D>(), at));
}

/// out[k] = the sum of the lanes of vector k. Each round adds neighbouring lanes of two vectors.
template <class D, std::size_t kCount>
HWY_INLINE void totals(D d, hn::Vec<D> (&vectors)[kCount], double* out) {
  constexpr std::size_t kLanes = hn::MaxLanes(D());
  static_assert(kCount % kLanes == 0);
#if HWY_TARGET != HWY_SCALAR
  if constexpr (kLanes > 1) {
    RISKMIN_UNROLL
    for (std::size_t left = kCount / 2; left >= kCount / kLanes; left /= 2) {
      RISKMIN_UNROLL
      for (std::size_t k = 0; k < left; ++k) {
        const auto low = vectors[2 * k], high = vectors[(2 * k) + 1];
        vectors[k] = hn::Add(hn::ConcatEven(d, high, low), hn::ConcatOdd(d, high, low));
      }
    }
  }
#endif
  RISKMIN_UNROLL
  for (std::size_t k = 0; k < kCount / kLanes; ++k) hn::StoreU(vectors[k], d, out + (k * kLanes));
}

// Eight sums are in flight: those of eight rows, or of four rows and their squares.
template <bool kSquares, class D, class Scalar>
HWY_INLINE void dots_of(D d, RowsOf<Scalar> in, const double* x, double* out, double* squares) {
  constexpr std::size_t kSums = 8;
  constexpr std::size_t kRows = kSquares ? kSums / 2 : kSums;
  const std::size_t lanes = hn::Lanes(d);
  const std::size_t vectors = (in.width + lanes - 1) / lanes;
  const std::size_t last = in.width - lanes;
  const auto repeated = hn::FirstN(d, (vectors * lanes) - in.width);
  EvenFetcher fetcher(in.upcoming, (in.count + kRows - 1) / kRows * vectors * (kRows / 2));
  for (std::size_t i = 0; i < in.count; i += kRows) {
    const Scalar* rows[kRows];
    hn::Vec<D> sums[kSums];
    RISKMIN_UNROLL
    for (std::size_t r = 0; r < kRows; ++r) rows[r] = in.rows[std::min(i + r, in.count - 1)];
    RISKMIN_UNROLL
    for (auto& sum : sums) sum = hn::Zero(d);
    const auto add = [&](std::size_t j, auto is_last) HWY_ATTR {
      const auto w = hn::LoadU(d, x + j);
      RISKMIN_UNROLL
      for (std::size_t r = 0; r < kRows; ++r) {
        if (r % 2 == 0) fetcher.step();
        auto a = load_doubles(d, rows[r] + j);
        if constexpr (is_last) a = hn::IfThenZeroElse(repeated, a);
        sums[r] = hn::MulAdd(a, w, sums[r]);
        if constexpr (kSquares) sums[kRows + r] = hn::MulAdd(a, a, sums[kRows + r]);
      }
    };
    for (std::size_t j = 0; j < last; j += lanes) add(j, std::false_type());
    add(last, std::true_type());
    double results[kSums];
    totals(d, sums, results);
    const auto store = [&](std::size_t count) {
      std::copy_n(results, count, out + i);
      if constexpr (kSquares) std::copy_n(results + kRows, count, squares + i);
    };
    i + kRows <= in.count ? store(kRows) : store(in.count - i);
  }
}

template <class Scalar>
HWY_INLINE void all_dots(RowsOf<Scalar> in, const double* x, double* out, double* squares) {
  if (in.width == 0) {
    std::fill_n(out, in.count, 0.0);
    if (squares != nullptr) std::fill_n(squares, in.count, 0.0);
  }
  with_lanes_for(in.width, [&](auto d) HWY_ATTR {
    squares == nullptr ? dots_of<false>(d, in, x, out, squares)
                       : dots_of<true>(d, in, x, out, squares);
  });
}

void dots(DenseRows in, const double* x, double* out, double* squares) {
  all_dots(in, x, out, squares);
}
void dots_of_floats(FloatRows in, const double* x, double* out, double* squares) {
  all_dots(in, x, out, squares);
}

/// Some columns of a row, as vectors that stay in registers. If the last overlaps the one before,
/// both hold equal numbers in the lanes that they share.
template <class D, std::size_t kCount>
struct Strip {
  using Tag = D;
  static constexpr std::size_t kVectors = kCount;

  std::size_t first;
  std::size_t last;  ///< Where the last vector begins.

  [[nodiscard]] std::size_t column(std::size_t v) const {
    return v + 1 == kCount ? last : first + (v * hn::MaxLanes(D()));
  }
  HWY_INLINE void load(const double* row, hn::Vec<D> (&to)[kCount]) const {
    RISKMIN_UNROLL
    for (std::size_t v = 0; v < kCount; ++v) to[v] = hn::LoadU(D(), row + column(v));
  }
  HWY_INLINE void store(const hn::Vec<D> (&from)[kCount], double* row) const {
    RISKMIN_UNROLL
    for (std::size_t v = 0; v < kCount; ++v) hn::StoreU(from[v], D(), row + column(v));
  }
};

constexpr std::size_t kStripVectors = 4;

HWY_INLINE std::size_t strips_in(std::size_t width) {
  const std::size_t most = kStripVectors * hn::Lanes(Wide());
  return (width + most - 1) / most;
}

/// Calls `work` with each `Strip` of a row.
template <class Work>
HWY_INLINE void for_strips(std::size_t width, const Work& work) {
  with_lanes_for(width, [&](auto d) HWY_ATTR {
    using D = decltype(d);
    const std::size_t lanes = hn::Lanes(d);
    if constexpr (!std::is_same_v<D, Wide>) {
      work(Strip<D, 2>{0, width - lanes});
    } else {
      for (std::size_t first = 0; first < width;) {
        // The last strip gets at least two vectors, so that it does not reach into another.
        const std::size_t left = (width - first + lanes - 1) / lanes;
        const std::size_t vectors = std::min(left, kStripVectors - (left == kStripVectors + 1));
        const std::size_t end = std::min(width, first + (vectors * lanes));
        if (vectors == kStripVectors) {
          work(Strip<D, kStripVectors>{first, end - lanes});
        } else if (vectors == 3) {
          work(Strip<D, 3>{first, end - lanes});
        } else {
          work(Strip<D, 2>{first, end - lanes});
        }
        first = end;
      }
    }
  });
}

/// sum += factors[i] * row(i). `between` is called twice for each row of each strip.
template <class RowAt, class Between>
HWY_INLINE void combine(std::size_t count, std::size_t width, const RowAt& row,
                        const double* factors, double* sum, const Between& between) {
  for_strips(width, [&]<class S>(S strip) HWY_ATTR {
    const typename S::Tag d;
    hn::Vec<typename S::Tag> sums[S::kVectors];
    strip.load(sum, sums);
    for (std::size_t i = 0; i < count; ++i) {
      between(), between();
      const auto factor = hn::Set(d, factors[i]);
      const auto* a = row(i);
      RISKMIN_UNROLL
      for (std::size_t v = 0; v < S::kVectors; ++v)
        sums[v] = hn::MulAdd(factor, load_doubles(d, a + strip.column(v)), sums[v]);
    }
    strip.store(sums, sum);
  });
}

template <class Scalar>
HWY_INLINE void add_all(RowsOf<Scalar> in, const double* factors, double* sum) {
  EvenFetcher fetcher(in.upcoming, 2 * in.count * strips_in(in.width));
  combine(
      in.count, in.width, [&](std::size_t i) { return in.rows[i]; }, factors, sum,
      [&] { fetcher.step(); });
}

void accumulate(DenseRows in, const double* factors, double* sum) { add_all(in, factors, sum); }
void accumulate_floats(FloatRows in, const double* factors, double* sum) {
  add_all(in, factors, sum);
}

void column_moments(DenseRows in, double* mean, double* m2) {
  with_lanes_for(in.width, [&](auto d) HWY_ATTR {
    const std::size_t lanes = hn::Lanes(d);
    for (std::size_t next = 0; next < in.width; next += lanes) {
      const std::size_t j = std::min(next, in.width - lanes);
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
    }
  });
}

HWY_INLINE std::size_t offset_of(const WideRow& row, std::size_t j) {
  return static_cast<std::size_t>(row.indices[j]) * row.outputs;
}

// The rows of x that a sparse row picks lie far apart. Asking for all of them first lets the
// misses overlap.
HWY_INLINE void fetch(const WideRow& row, const double* x) {
  constexpr std::size_t kNearEntries = 32768;
  constexpr std::size_t kEntriesOfLine = 8;
  if (row.size == 0 || offset_of(row, row.size - 1) < kNearEntries) return;
  for (std::size_t j = 0; j < row.size; ++j) {
    for (std::size_t k = 0; k < row.outputs; k += kEntriesOfLine)
      hwy::Prefetch(x + offset_of(row, j) + k);
  }
}

void wide_dots(WideRow row, const double* x, double* out) {
  fetch(row, x);
  std::fill_n(out, row.outputs, 0.0);
  combine(
      row.size, row.outputs, [&](std::size_t j) { return x + offset_of(row, j); }, row.values, out,
      [] {});
}

void wide_accumulate(WideRow row, const double* factors, double* sum) {
  fetch(row, sum);
  for_strips(row.outputs, [=]<class S>(S strip) HWY_ATTR {
    const typename S::Tag d;
    hn::Vec<typename S::Tag> scaled[S::kVectors];
    strip.load(factors, scaled);
    for (std::size_t j = 0; j < row.size; ++j) {
      double* out = sum + offset_of(row, j);
      const auto a = hn::Set(d, row.values[j]);
      hn::Vec<typename S::Tag> sums[S::kVectors];
      strip.load(out, sums);
      RISKMIN_UNROLL
      for (std::size_t v = 0; v < S::kVectors; ++v) sums[v] = hn::MulAdd(scaled[v], a, sums[v]);
      strip.store(sums, out);
    }
  });
}

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {

HWY_EXPORT(dots);
HWY_EXPORT(dots_of_floats);
HWY_EXPORT(accumulate);
HWY_EXPORT(accumulate_floats);
HWY_EXPORT(column_moments);
HWY_EXPORT(wide_dots);
HWY_EXPORT(wide_accumulate);

void dots(DenseRows rows, const double* x, double* out, double* squares) {
  HWY_DYNAMIC_DISPATCH(dots)(rows, x, out, squares);
}
void accumulate(DenseRows rows, const double* factors, double* sum) {
  HWY_DYNAMIC_DISPATCH(accumulate)(rows, factors, sum);
}
void dots_of_floats(FloatRows rows, const double* x, double* out, double* squares) {
  HWY_DYNAMIC_DISPATCH(dots_of_floats)(rows, x, out, squares);
}
void accumulate_floats(FloatRows rows, const double* factors, double* sum) {
  HWY_DYNAMIC_DISPATCH(accumulate_floats)(rows, factors, sum);
}
void column_moments(DenseRows rows, double* mean, double* m2) {
  HWY_DYNAMIC_DISPATCH(column_moments)(rows, mean, m2);
}
void wide_dots(WideRow row, const double* x, double* out) {
  HWY_DYNAMIC_DISPATCH(wide_dots)(row, x, out);
}
void wide_accumulate(WideRow row, const double* factors, double* sum) {
  HWY_DYNAMIC_DISPATCH(wide_accumulate)(row, factors, sum);
}

}  // namespace riskmin::detail::kernels
#endif
