// Elementwise functions of margins. Highway compiles this file once per target.
#include "lib/kernels/kernels.hpp"

#include <algorithm>
#include <limits>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lib/kernels/functions.cpp"
#include <hwy/foreach_target.h>

// The headers below must follow the one above.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace riskmin::detail::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using Wide = hn::ScalableTag<double>;
using Single = hn::CappedTag<double, 1>;

// Highway's Exp is specified up to 706.
template <class D, class V>
HWY_INLINE V bounded_exp(D d, V x) {
  const V limit = hn::Set(d, 700.0);
  V e = hn::Exp(d, hn::Min(hn::Max(x, hn::Neg(limit)), limit));
  e = hn::IfThenZeroElse(hn::Lt(x, hn::Neg(limit)), e);
  e = hn::IfThenElse(hn::Gt(x, limit), hn::Set(d, std::numeric_limits<double>::infinity()), e);
  return hn::IfThenElse(hn::Eq(x, x), e, x);
}

template <class Step>
HWY_INLINE void for_lanes(std::size_t count, const Step& step) {
  const std::size_t lanes = hn::Lanes(Wide());
  std::size_t i = 0;
  for (; i + lanes <= count; i += lanes) step(Wide(), i);
  for (; i < count; ++i) step(Single(), i);
}

void logistic(const double* margins, const double* labels, std::size_t count, double* values,
              double* slopes, double* curvatures) {
  // Two sweeps, because one long chain of dependent operations leaves the units idle.
  for_lanes(count, [&](auto d, std::size_t i) HWY_ATTR {
    hn::StoreU(bounded_exp(d, hn::Neg(hn::Abs(hn::LoadU(d, margins + i)))), d, values + i);
  });
  for_lanes(count, [&](auto d, std::size_t i) HWY_ATTR {
    const auto one = hn::Set(d, 1.0);
    const auto y = hn::LoadU(d, labels + i);
    // A proportion has the loss of the nearer class, plus a term that is linear in the margin.
    const auto nearer = hn::IfThenElseZero(hn::Gt(y, hn::Set(d, 0.5)), one);
    const auto rest = hn::Sub(nearer, y);
    const auto sign = hn::Sub(one, hn::Add(nearer, nearer));
    const auto margin = hn::LoadU(d, margins + i);
    const auto linear = hn::IfThenZeroElse(hn::Eq(y, nearer), hn::Mul(rest, margin));
    const auto wrong = hn::Mul(sign, margin);
    const auto e = hn::LoadU(d, values + i);
    const auto large = hn::Div(one, hn::Add(one, e));
    const auto small = hn::Mul(e, large);
    const auto right = hn::Lt(wrong, hn::Zero(d));
    hn::StoreU(hn::Add(hn::Add(hn::IfThenZeroElse(right, wrong), linear), hn::Log1p(d, e)), d,
               values + i);
    hn::StoreU(hn::MulAdd(sign, hn::IfThenElse(right, small, large), rest), d, slopes + i);
    hn::StoreU(hn::Mul(small, large), d, curvatures + i);
  });
}

void exponentials(double* values, std::size_t count) {
  for_lanes(count, [&](auto d, std::size_t i) HWY_ATTR {
    hn::StoreU(bounded_exp(d, hn::LoadU(d, values + i)), d, values + i);
  });
}

void widen(const float* in, std::size_t count, double* out) { std::copy_n(in, count, out); }

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {

HWY_EXPORT(logistic);
HWY_EXPORT(exponentials);
HWY_EXPORT(widen);

void logistic(const double* margins, const double* labels, std::size_t count, double* values,
              double* slopes, double* curvatures) {
  HWY_DYNAMIC_DISPATCH(logistic)(margins, labels, count, values, slopes, curvatures);
}
void exponentials(double* values, std::size_t count) {
  HWY_DYNAMIC_DISPATCH(exponentials)(values, count);
}
void widen(const float* in, std::size_t count, double* out) {
  HWY_DYNAMIC_DISPATCH(widen)(in, count, out);
}

}  // namespace riskmin::detail::kernels
#endif
