#pragma once

#include <Eigen/Core>

namespace riskmin {

// Eigen's allocator and alignment follow compiler flags, so no Eigen object crosses into the
// compiled library: these types live in the caller's code alone.
using Vector = Eigen::VectorXd;
using VectorRef = Eigen::Ref<Vector>;
using ConstVectorRef = const Eigen::Ref<const Vector>&;

}  // namespace riskmin
