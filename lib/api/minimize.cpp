#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/models/function_model.hpp"
#include "lib/samples/pool.hpp"
#include "lib/samples/row_source.hpp"
#include "lib/solver/run.hpp"
#include "riskmin/detail/solve.hpp"

namespace riskmin::detail {
namespace {

/// A user's objective over labelled rows.
class OverRows final : public SampleFunction {
 public:
  OverRows(const RowFunction& function, RowSource& rows) : function_(function), rows_(rows) {}

  Samples& samples() override { return rows_; }

  void evaluate(Span x, SampleIds ids, std::uint64_t seed, double* values,
                double* gradients) const override {
    if (const std::size_t columns = rows_.shape().columns; columns > x.size()) {
      throw Halt(Status::bad_input, fmt::format("the rows reach column {}, but x has {} entries",
                                                columns - 1, x.size()));
    }
    const auto tile = tiles_.borrow();
    rows_.load(ids, seed, *tile);
    for (std::size_t i = 0; i < ids.size(); ++i) {
      values[i] = function_(x, tile->row(i), gradients + (i * x.size()));
    }
  }

 private:
  const RowFunction& function_;
  RowSource& rows_;
  mutable Pool<Tile> tiles_;
};

void validate(Span x, const Options& options) {
  options.validate();
  if (x.empty()) throw std::invalid_argument("the start has no entries");
  if (!std::ranges::all_of(x, [](double entry) { return std::isfinite(entry); })) {
    throw std::invalid_argument("the start must be finite");
  }
}

Summary solve_from(SampleFunction& function, std::span<double> x, const Options& options,
                   Interrupt& interrupt) {
  FunctionModel model(function, x.size());
  Outcome outcome =
      run({.model = model, .penalty = {}, .start = x, .shows_x = true}, options, interrupt);
  std::ranges::copy(outcome.x, x.begin());
  return std::move(outcome.summary);
}

}  // namespace

Summary solve(SampleFunction& function, std::span<double> x, const Options& options) {
  validate(x, options);
  Interrupt interrupt = interrupt_for(options);
  return solve_from(function, x, options, interrupt);
}

Summary solve(const RowFunction& function, const Rows& rows, std::span<double> x,
              const Options& options) {
  validate(x, options);
  Interrupt interrupt = interrupt_for(options);
  RowSource& source = rows.source();
  source.open({Targets::numbers, options.memory, interrupt});
  OverRows over_rows(function, source);
  Summary summary = solve_from(over_rows, x, options, interrupt);
  source.describe().amend(summary);
  return summary;
}

}  // namespace riskmin::detail
