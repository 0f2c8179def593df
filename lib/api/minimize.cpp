#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "lib/models/function_model.hpp"
#include "lib/run/run.hpp"
#include "lib/samples/pool.hpp"
#include "lib/samples/row_source.hpp"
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

/// `rows` is the function's source, if that has labelled rows.
Summary solve_on(SampleFunction& function, RowSource* rows, std::span<double> x,
                 const Options& options) {
  const Finisher finisher(function.samples());
  validate(x, options);
  Recipe recipe{.options = options, .dimension = x.size()};
  const auto checkpoint = Checkpoint::open(recipe);
  Watch watch(recipe.options);
  begin_checkpoints(recipe);
  if (rows != nullptr) {
    const auto keep = [&] {
      watch.take_requests();
      watch.answer([] { return std::nullopt; });
      return !watch.interrupt().raised();
    };
    rows->open({Targets::numbers, recipe.options.memory, watch.interrupt(), keep,
                options.max_samples.value_or(~std::uint64_t{0}),
                checkpoint ? checkpoint->stream() : nullptr});
  }
  FunctionModel model(function, x.size());
  const auto present = [&](Outcome outcome) {
    Fit fit{std::move(outcome.summary)};
    fit.weights = std::move(outcome.x);
    if (rows != nullptr) rows->describe().amend(fit);
    return fit;
  };
  Fit fit = run({model,
                 {},
                 x,
                 recipe,
                 checkpoint ? checkpoint->boundary_for(function.samples()) : nullptr,
                 present},
                watch);
  std::ranges::copy(fit.weights, x.begin());
  return static_cast<Summary&&>(fit);
}

}  // namespace

Summary solve(SampleFunction& function, std::span<double> x, const Options& options) {
  return solve_on(function, nullptr, x, options);
}

Summary solve(const RowFunction& function, const Rows& rows, std::span<double> x,
              const Options& options) {
  OverRows over_rows(function, rows.source());
  return solve_on(over_rows, &rows.source(), x, options);
}

}  // namespace riskmin::detail
