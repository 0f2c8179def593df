#pragma once

// For kernels that keep vectors in arrays, which instruction sets without a fixed width do not
// allow. It comes before Highway's headers.

#define HWY_DISABLED_TARGETS (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)

// Such an array stays in registers only if the loops over it are unrolled.
#define RISKMIN_UNROLL _Pragma("GCC unroll 8")
