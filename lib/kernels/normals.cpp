// Box and Muller's transform of Threefry's bits. Highway compiles this file once per target.
#include <Random123/threefry.h>

#include <algorithm>
#include <numbers>

#include "lib/kernels/kernels.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "lib/kernels/normals.cpp"
#include <hwy/foreach_target.h>
// The headers below must follow the one above.
#include <hwy/contrib/math/math-inl.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace riskmin::detail::kernels::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

constexpr std::size_t kCounters = 32;
constexpr std::size_t kPairs = 2 * kCounters;
constexpr std::size_t kBlock = 2 * kPairs;

HWY_INLINE void normal_block(std::uint64_t seed, std::uint64_t block, float* out) {
  const auto low = [](std::uint64_t v) { return static_cast<std::uint32_t>(v); };
  const threefry4x32_key_t key{{low(seed), low(seed >> 32U), 0, 0}};
  HWY_ALIGN_MAX std::int32_t radii[kPairs];
  HWY_ALIGN_MAX std::int32_t angles[kPairs];
  // The compiler runs the counters in the lanes of this target's vectors.
  for (std::uint32_t i = 0; i < kCounters; ++i) {
    const auto bits = threefry4x32_R(12, {{i, low(block), low(block >> 32U), 0}}, key);
    radii[i] = static_cast<std::int32_t>(bits.v[0] >> 1U);
    radii[kCounters + i] = static_cast<std::int32_t>(bits.v[1] >> 1U);
    angles[i] = static_cast<std::int32_t>(bits.v[2]);
    angles[kCounters + i] = static_cast<std::int32_t>(bits.v[3]);
  }
  const hn::CappedTag<float, kPairs> d;
  const hn::RebindToSigned<decltype(d)> di;
  for (std::size_t i = 0; i < kPairs; i += hn::Lanes(d)) {
    const auto u = hn::MulAdd(hn::ConvertTo(d, hn::Load(di, radii + i)), hn::Set(d, 0x1p-31F),
                              hn::Set(d, 0x1p-32F));
    hn::Store(hn::Sqrt(hn::Abs(hn::Mul(hn::Set(d, 2.0F), hn::Log(d, u)))), d, out + i);
  }
  for (std::size_t i = 0; i < kPairs; i += hn::Lanes(d)) {
    const auto angle = hn::Mul(hn::ConvertTo(d, hn::Load(di, angles + i)),
                               hn::Set(d, std::numbers::pi_v<float> * 0x1p-31F));
    const auto radius = hn::Load(d, out + i);
    hn::Store(hn::Mul(radius, hn::Cos(d, angle)), d, out + i);
    hn::Store(hn::Mul(radius, hn::Sin(d, angle)), d, out + kPairs + i);
  }
}

void normals(std::uint64_t seed, std::uint64_t first, std::size_t count, double* out) {
  HWY_ALIGN_MAX float block[kBlock];
  while (count > 0) {
    normal_block(seed, first / kBlock, block);
    const std::size_t skip = first % kBlock;
    const std::size_t size = std::min(count, kBlock - skip);
    for (std::size_t k = 0; k < size; ++k) out[k] = block[skip + k];
    first += size, out += size, count -= size;
  }
}

}  // namespace riskmin::detail::kernels::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace riskmin::detail::kernels {

HWY_EXPORT(normals);

void normals(std::uint64_t seed, std::uint64_t first, std::size_t count, double* out) {
  HWY_DYNAMIC_DISPATCH(normals)(seed, first, count, out);
}

}  // namespace riskmin::detail::kernels
#endif
