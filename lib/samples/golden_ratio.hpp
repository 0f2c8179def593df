#pragma once

#include <cstdint>

namespace riskmin::detail {

/// 2^64 over the golden ratio. The top bits of its multiples spread evenly and follow no period.
inline constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;

}  // namespace riskmin::detail
