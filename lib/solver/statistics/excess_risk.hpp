#pragma once

// How far the risk at x is above its minimum, and how far x is from its minimizer.

#include "lib/samples/column_shifts.hpp"
#include "lib/solver/numerics/face.hpp"
#include "lib/solver/numerics/symmetric.hpp"
#include "lib/solver/statistics/risk.hpp"

namespace riskmin::detail {

/// An upper confidence bound on an excess risk whose estimate is tr(H^-1 S) / 2n.
double excess_risk_bound(double excess, double degrees, double effective_size);

/// With few samples for each dimension that estimate fails. The gap between the `risk` of new
/// samples and the `fitted_loss` of old ones bounds the excess whatever their number. If
/// that risk is unknown, so is the excess.
double capped_by_generalization_gap(double excess, const RiskEstimate& risk, double fitted_loss,
                                    double effective_size, double dimensions);

/// The excess risk that an l2 penalty causes: (l2 x)' H^-1 (l2 x) / 2, with the loss's own H.
/// `hessian` includes the penalty, which spares the first `unpenalized` entries.
double penalty_bias(const Symmetric& hessian, const Vec& x, const Vec& ridge);

/// Softmax cannot tell a shift that all classes share, so H^-1 would blow up the rounding errors of
/// S along it. This gives H curvature there, which changes nothing else in the sandwich.
Mat stiff_in_common_shifts(Mat hessian, const Face& face, Index classes);

/// The roots of the diagonal of H^-1 S H^-1 / n. Entries that the face holds get 0. The errors of
/// the leading `intercepts` are of their values without the columns' `shifts`.
Vec sandwich_errors(const Mat& covariance, const Mat& hessian, const Face& face,
                    double effective_size, std::span<const ColumnShift> shifts = {},
                    Index intercepts = 0);

/// The free entries that the others can stand in for, so that the data do not decide them.
Indices collinear_entries(const Mat& hessian, const Face& face);

}  // namespace riskmin::detail
