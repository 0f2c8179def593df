#include "lib/api/user_function.hpp"

#include <fmt/format.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "riskmin/detail/pool.hpp"
#include "riskmin/detail/solve.hpp"

namespace riskmin::detail {
namespace {

/// A user's objective over labelled rows.
class OverRows final : public SampleFunction {
 public:
  OverRows(const RowFunction& function, bool has_gradient, RowSource& rows)
      : function_(function), has_gradient_(has_gradient), rows_(rows) {}

  Samples& samples() override { return rows_; }
  [[nodiscard]] bool has_gradient() const override { return has_gradient_; }

  void evaluate(std::span<const double> x, SampleIds ids, std::uint64_t seed, double* values,
                double* gradients) const override {
    if (const std::size_t columns = rows_.shape().columns; columns > x.size()) {
      throw Halt(Status::bad_input, fmt::format("the rows reach column {}, but x has {} entries",
                                                columns - 1, x.size()));
    }
    const auto tile = tiles_.borrow();
    rows_.load(ids, seed, *tile);
    tile->sort_rows();
    const std::size_t stride = has_gradient_ ? x.size() : 0;
    for (std::size_t i = 0; i < ids.size(); ++i)
      values[i] = function_(x, tile->row(i), gradients + (i * stride));
  }

 private:
  const RowFunction& function_;
  bool has_gradient_;
  RowSource& rows_;
  mutable Pool<Tile> tiles_;
};

}  // namespace

std::unique_ptr<SampleFunction> over_rows(const RowFunction& function, bool has_gradient,
                                          const Rows& rows) {
  return std::make_unique<OverRows>(function, has_gradient, rows.source());
}

void validate(std::span<const double> x, const Options& options) {
  options.validate();
  if (x.empty()) throw std::invalid_argument("the start has no entries");
  if (!std::ranges::all_of(x, [](double entry) { return std::isfinite(entry); }))
    throw std::invalid_argument("the start must be finite");
}

RowSource* open_rows(SampleFunction& function, const Options& options, Observers& observers,
                     Communicator& communicator, Archive* resume) {
  auto* rows = dynamic_cast<RowSource*>(&function.samples());
  const auto keep = [&] {
    observers.take_requests();
    observers.answer([] { return std::nullopt; });
    return !observers.interrupt().raised();
  };
  communicator.while_waiting(keep, [&](const KeepReading& go_on) {
    if (rows == nullptr) return;
    rows->open({Targets::numbers, options.memory, observers.interrupt(), go_on,
                options.max_samples.value_or(~std::uint64_t{0}), resume,
                options.half_life.has_value()});
  });
  return rows;
}

void within_arena(const Options& options, const std::function<void()>& work) {
  if (options.thread_safe) {
    work();
  } else {
    tbb::task_arena(1).execute(work);
  }
}

}  // namespace riskmin::detail
