// Products of matrices. Highway compiles this file once per target.
#include <algorithm>

#include "lib/kernels/kernels.hpp"
#include "lib/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lib/kernels/matrices.cpp"
#include <hwy/foreach_target.h>

// The headers below must follow the one above.
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace riskmin::detail::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Wide = hn::ScalableTag<double>;

constexpr std::size_t kLanes = HWY_LANES(double);
// A patch of the result stays in registers, of which AVX-512 has 32 and the others at least 16.
constexpr std::size_t kPatchRows = kLanes >= 8 ? 8 : 4;
constexpr std::size_t kPatchVectors = 3;
constexpr std::size_t kPatchColumns = kPatchVectors * kLanes;
// This many rows of a strip of the right factor fit the first-level cache.
constexpr std::size_t kTerms = 128;

/// A patch's rows of a left factor in which a row's terms are evenly spaced.
struct RowsOfLeft {
  const double* rows[kPatchRows];
  std::size_t stride;

  [[nodiscard]] double at(std::size_t row, std::size_t term) const {
    return rows[row][term * stride];
  }
};

/// The same where each term has a pointer of its own.
struct TermsOfLeft {
  const double* const* terms;
  std::size_t rows[kPatchRows];

  [[nodiscard]] double at(std::size_t row, std::size_t term) const {
    return terms[term][rows[row]];
  }
};

struct Patch {
  std::size_t rows;
  std::size_t terms;
  std::size_t columns;
  const double* right;  ///< Packed: kPatchColumns for each term.
  double* out;
  std::size_t out_stride;
};

template <std::size_t kVectors, class Left>
HWY_NOINLINE void add_patch(const Left& left, const Patch& p, EvenFetcher& shared_fetcher) {
  const Wide d;
  EvenFetcher fetcher = shared_fetcher;
  hn::Vec<Wide> sums[kPatchRows][kVectors];
  RISKMIN_UNROLL
  for (auto& row : sums) {
    RISKMIN_UNROLL
    for (auto& sum : row) sum = hn::Zero(d);
  }
  for (std::size_t t = 0; t < p.terms; ++t) {
    fetcher.step();
    RISKMIN_UNROLL
    for (std::size_t r = 0; r < kPatchRows; ++r) {
      const auto factor = hn::Set(d, left.at(r, t));
      RISKMIN_UNROLL
      for (std::size_t v = 0; v < kVectors; ++v) {
        const auto right = hn::Load(d, p.right + (t * kPatchColumns) + (v * kLanes));
        sums[r][v] = hn::MulAdd(factor, right, sums[r][v]);
      }
    }
  }
  shared_fetcher = fetcher;

  HWY_ALIGN double result[kPatchRows][kVectors * kLanes];
  RISKMIN_UNROLL
  for (std::size_t r = 0; r < kPatchRows; ++r) {
    RISKMIN_UNROLL
    for (std::size_t v = 0; v < kVectors; ++v) hn::Store(sums[r][v], d, &result[r][v * kLanes]);
  }
  for (std::size_t r = 0; r < p.rows; ++r) {
    double* out = p.out + (r * p.out_stride);
    RISKMIN_UNROLL
    for (std::size_t c = 0; c < kVectors * kLanes; c += kLanes) {
      if (c + kLanes <= p.columns) {
        hn::StoreU(hn::Add(hn::Load(d, &result[r][c]), hn::LoadU(d, out + c)), d, out + c);
        continue;
      }
      RISKMIN_UNROLL
      for (std::size_t k = c; k < c + kLanes; ++k) {
        if (k < p.columns) out[k] += result[r][k];
      }
    }
  }
}

/// Copies `columns` entries times a factor, and fills the last vector up with zeros.
HWY_INLINE void pack(const double* in, double factor, std::size_t columns, double* out) {
  const Wide d;
  std::size_t c = 0;
  for (; c + kLanes <= columns; c += kLanes)
    hn::Store(hn::Mul(hn::Set(d, factor), hn::LoadU(d, in + c)), d, out + c);
  if (c == columns) return;
  hn::Store(hn::Zero(d), d, out + c);
  RISKMIN_UNROLL
  for (std::size_t k = c; k < c + kLanes; ++k) {
    if (k < columns) out[k] = factor * in[k];
  }
}

struct ScaledRow {
  const double* entries;
  double factor;
};

/// Takes the sizes and the result from `p`. `left_at(first_row, first_term)` gives a patch's rows,
/// and `right_at(term)` a `ScaledRow`.
template <class LeftAt, class RightAt>
HWY_INLINE void add_in_patches(const MatrixProduct& p, const LeftAt& left_at,
                               const RightAt& right_at, Upcoming upcoming = {}) {
  const std::size_t strips = (p.columns + kPatchColumns - 1) / kPatchColumns;
  EvenFetcher fetcher(upcoming, strips * ((p.rows + kPatchRows - 1) / kPatchRows) * p.terms);
  HWY_ALIGN double packed[kTerms * kPatchColumns];
  for (std::size_t term = 0; term < p.terms; term += kTerms) {
    const std::size_t terms = std::min(kTerms, p.terms - term);
    for (std::size_t first = 0; first < p.columns; first += kPatchColumns) {
      const std::size_t columns = std::min(kPatchColumns, p.columns - first);
      for (std::size_t t = 0; t < terms; ++t) {
        const ScaledRow right = right_at(term + t);
        pack(right.entries + first, right.factor, columns, packed + (t * kPatchColumns));
      }
      const std::size_t end = p.part == Part::upper ? std::min(p.rows, first + columns) : p.rows;
      for (std::size_t row = p.part == Part::lower ? first : 0; row < end; row += kPatchRows) {
        const std::size_t rows = std::min(kPatchRows, end - row);
        const std::size_t wanted =
            p.part == Part::lower ? std::min(columns, row + rows - first) : columns;
        const Patch patch{rows,        terms, wanted, packed, p.out + (row * p.out_stride) + first,
                          p.out_stride};
        const auto left = left_at(row, term);
        if (wanted <= kLanes) {
          add_patch<1>(left, patch, fetcher);
        } else if (wanted <= 2 * kLanes) {
          add_patch<2>(left, patch, fetcher);
        } else {
          add_patch<kPatchVectors>(left, patch, fetcher);
        }
      }
    }
  }
}

// In each of these, the last row stands in for those that a patch lacks.

template <class RowAt>
HWY_INLINE auto by_rows(std::size_t rows, std::size_t stride, const RowAt& row_at) {
  return [=](std::size_t first, std::size_t term) {
    RowsOfLeft left{{}, stride};
    for (std::size_t r = 0; r < kPatchRows; ++r)
      left.rows[r] = row_at(std::min(first + r, rows - 1)) + (term * stride);
    return left;
  };
}

HWY_INLINE auto transposed(const DenseRows& in) {
  return [&in](std::size_t first, std::size_t term) {
    TermsOfLeft left{in.rows + term, {}};
    for (std::size_t r = 0; r < kPatchRows; ++r) left.rows[r] = std::min(first + r, in.width - 1);
    return left;
  };
}

HWY_INLINE auto right_of(const MatrixProduct& p) {
  return [&p](std::size_t term) { return ScaledRow{p.right + (term * p.right_stride), p.factor}; };
}

void add_product(const MatrixProduct& p) {
  const auto row_at = [&](std::size_t row) { return p.left.data + (row * p.left.row_stride); };
  add_in_patches(p, by_rows(p.rows, p.left.column_stride, row_at), right_of(p));
}

void multiply(DenseRows in, const double* x, std::size_t outputs, double* out) {
  std::fill_n(out, in.count * outputs, 0.0);
  const MatrixProduct p{in.count, in.width, outputs, {}, x, outputs, out, outputs};
  const auto row_at = [&](std::size_t row) { return in.rows[row]; };
  add_in_patches(p, by_rows(in.count, 1, row_at), right_of(p), in.upcoming);
}

void accumulate_outputs(DenseRows in, const double* factors, std::size_t outputs, double* sum) {
  const MatrixProduct p{in.width, in.count, outputs, {}, factors, outputs, sum, outputs};
  add_in_patches(p, transposed(in), right_of(p), in.upcoming);
}

void gram(DenseRows in, const double* factors, double* sum) {
  const MatrixProduct p{in.width, in.count, in.width, {}, nullptr,
                        0,        sum,      in.width, 1,  Part::lower};
  add_in_patches(p, transposed(in),
                 [&](std::size_t i) { return ScaledRow{in.rows[i], factors[i]}; });
}

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {

HWY_EXPORT(add_product);
HWY_EXPORT(multiply);
HWY_EXPORT(accumulate_outputs);
HWY_EXPORT(gram);

void add_product(const MatrixProduct& product) { HWY_DYNAMIC_DISPATCH(add_product)(product); }
void multiply(DenseRows rows, const double* x, std::size_t outputs, double* out) {
  HWY_DYNAMIC_DISPATCH(multiply)(rows, x, outputs, out);
}
void accumulate_outputs(DenseRows rows, const double* factors, std::size_t outputs, double* sum) {
  HWY_DYNAMIC_DISPATCH(accumulate_outputs)(rows, factors, outputs, sum);
}
void gram(DenseRows rows, const double* factors, double* sum) {
  HWY_DYNAMIC_DISPATCH(gram)(rows, factors, sum);
}

}  // namespace riskmin::detail::kernels
#endif
