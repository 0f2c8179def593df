#pragma once

// What the margins of held-out rows say about a built-in model.

#include "lib/models/model.hpp"
#include "lib/solver/diagnosis.hpp"
#include "lib/solver/numerics/algebra.hpp"
#include "lib/solver/statistics/risk.hpp"

namespace riskmin::detail {

/// The loss of each row at these margins, to which its offset is added.
Vec losses_at(const ConvexModel& model, Span margins, const HeldOutRows& rows);

/// The risk by approximate leave-one-out. `rows` are a random part of those that the model was
/// fitted to, and `fitted` has the losses of them all. Both figures are unknown if rows have so
/// much leverage that one Newton step cannot take them out.
RiskEstimate leave_one_out_risk(const ConvexModel& model, const HeldOutRows& rows,
                                const Moments& fitted, double unknowns);

/// Whether the rows would be predicted clearly better with all margins drawn towards a constant, as
/// by a stronger penalty, or away from it.
MarginSize judge_margins(const ConvexModel& model, const HeldOutRows& rows);

}  // namespace riskmin::detail
