#pragma once

#include "lib/solver/pooled/state.hpp"

namespace riskmin::detail {

/// The covariance of single gradients, from moments with their outer products.
Symmetric covariance_of(const Moments& probe, bool full);

/// Averages in a new batch's probe, giving it at least `share`.
void add_noise(Noise& noise, const Symmetric& covariance, double rows, double share);

/// Sets trace and degrees for the curvature H, over the entries where `free` is 1. Diagonals give
/// the exact trace when S is a multiple of H, as it is for a well-specified model.
/// `costs`, unless empty, is the normal of a budget that binds.
void measure_noise(Noise& noise, const Symmetric& curvature, const Vec& free, const Vec& costs);

/// Scales the trace as the diagonals suggest. False if they changed too much for that to do.
bool follow_noise(Noise& noise, const Symmetric& curvature);

/// The 95% quantile of a chi-square variable over its mean.
double upper_quantile(double degrees);

/// The roots of the diagonal of H^-1 S H^-1 / n; 0 where `free` is.
Vec sandwich_errors(const Mat& covariance, const Mat& curvature, const Vec& free, const Vec& costs,
                    double n);

}  // namespace riskmin::detail
