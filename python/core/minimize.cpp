// A Python objective, which is called a block of sample numbers at a time.

#include <algorithm>

#include "python/core/bindings.hpp"
#include "riskmin/detail/solve.hpp"

namespace riskmin::python {
namespace {

template <class... Arguments>
nb::object call_method(nb::handle owner, const char* name, const Arguments&... arguments) {
  return call(attribute(owner, name), nb::make_tuple(arguments...));
}

/// Stands for a `Problem` of _problem.py.
class Problem final : public detail::Samples, public detail::SampleFunction {
 public:
  explicit Problem(nb::handle problem)
      : problem_(problem),
        source_(attribute(problem, "source")),
        population_(nb::cast<std::optional<std::uint64_t>>(attribute(source_, "population"))),
        one_shot_(nb::cast<bool>(attribute(source_, "one_shot"))),
        has_gradient_(nb::cast<bool>(attribute(problem, "jac"))),
        vectorized_(nb::cast<bool>(attribute(problem, "vectorized"))),
        has_workers_(nb::cast<bool>(attribute(problem, "has_workers"))) {}

  [[nodiscard]] std::optional<std::uint64_t> population() const override { return population_; }
  [[nodiscard]] bool one_shot() const override { return one_shot_; }
  Samples& samples() override { return *this; }
  [[nodiscard]] bool has_gradient() const override { return has_gradient_; }
  [[nodiscard]] bool vectorized() const override { return vectorized_; }
  [[nodiscard]] bool has_workers() const override { return has_workers_; }

  detail::Filled fill(std::uint64_t end, std::size_t budget,
                      const detail::KeepReading& keep) override {
    using detail::Supply;
    if (!one_shot_) return {end, Supply::ready};
    const Locked gil;
    while (true) {
      const auto [arrived, room] =
          nb::cast<std::pair<std::uint64_t, std::uint64_t>>(call_method(source_, "extent", budget));
      if (std::min(arrived, room) >= end) return {end, Supply::ready};
      if (arrived >= room) return {room, Supply::full};
      if (!keep()) return {arrived, Supply::interrupted};
      if (!nb::cast<bool>(call_method(source_, "read"))) return {arrived, Supply::ended};
    }
  }

  void release(std::uint64_t begin) override {
    if (!one_shot_) return;
    const Locked gil;
    call_method(source_, "release", begin);
  }

  void evaluate(std::span<const double> x, detail::SampleIds ids, std::uint64_t /*seed*/,
                double* values, double* gradients) const override {
    if (ids.empty()) return;
    const Locked gil;
    const auto [found, slopes] = nb::cast<std::pair<Array<double>, Array<double>>>(
        call_method(problem_, "evaluate", copy_of(x), copy_of(ids)));
    if (found.size() != ids.size() || slopes.size() != (has_gradient_ ? ids.size() * x.size() : 0))
      throw std::logic_error("the objective's results have the wrong size");
    std::ranges::copy(span_of(found), values);
    std::ranges::copy(span_of(slopes), gradients);
  }

  void evaluate_each(const detail::CallList& calls) const override {
    const Locked gil;
    const nb::object take = nb::cpp_function([&calls](std::size_t k, const Array<double>& row) {
      if (k >= calls.size() || row.size() != calls.width())
        throw std::logic_error("the objective's results have the wrong size");
      std::ranges::copy(span_of(row), calls.row(k).begin());
      return !calls.finished || calls.finished(k);
    });
    if (!nb::cast<bool>(call_method(problem_, "evaluate_each", copy_of(calls.points),
                                    copy_of(calls.samples), take)))
      throw detail::Cancelled();
  }

 private:
  nb::handle problem_;
  nb::object source_;
  std::optional<std::uint64_t> population_;
  bool one_shot_;
  bool has_gradient_;
  bool vectorized_;
  bool has_workers_;
};

nb::dict fields_of(const Iteration& row) {
  nb::dict fields;
  fields["x"] = copy_of(row.x);
  fields["fun"] = fields["risk"] = nb::float_(row.risk);
  fields["risk_error"] = row.risk_error;
  fields["excess_risk"] = row.excess_risk;
  fields["nfev"] = row.calls;
  fields["nit"] = row.iteration;
  fields["samples"] = row.samples;
  fields["batch_size"] = row.batch_size;
  fields["seconds"] = row.seconds;
  return fields;
}

std::pair<nb::object, Summary> minimize(nb::handle given, const Array<double>& start,
                                        Options options, nb::handle callback) {
  Problem problem(given);
  std::vector<double> x(start.data(), start.data() + start.size());
  options.thread_safe = false;  // Python would run the calls one by one anyway.
  // The problem keeps these functions alive.
  for (const nb::handle row : attribute(given, "nonlinear")) {
    const auto value_at = [function = nb::handle(row[0])](std::span<const double> point) {
      const Locked gil;
      return nb::cast<double>(call(function, nb::make_tuple(copy_of(point))));
    };
    options.constraint.nonlinear.push_back(
        {value_at, nb::cast<double>(row[1]), nb::cast<double>(row[2])});
  }
  if (!callback.is_none()) {
    options.callback = [callback](const Iteration& row) {
      const Locked gil;
      return nb::cast<bool>(call(callback, nb::make_tuple(fields_of(row))));
    };
  }
  Summary summary;
  {
    const Unlocked unlocked;
    summary = detail::solve(problem, x, options);
  }
  return {copy_of<double>(x), summary};
}

Estimate estimate(nb::handle given, const Array<double>& x, Options options) {
  Problem problem(given);
  options.thread_safe = false;
  const Unlocked unlocked;
  return detail::estimate_at(problem, span_of(x), options);
}

}  // namespace

void bind_minimize(nb::module_& module) {
  module.def("minimize", minimize, nb::arg(), nb::arg(), nb::arg(), nb::arg().none());
  module.def("resumed_options", [](Options options, std::size_t dimension, std::size_t nonlinear) {
    // A checkpoint only counts these.
    options.constraint.nonlinear.resize(nonlinear);
    options = detail::resumed_options(std::move(options), dimension);
    options.constraint.nonlinear.clear();
    return options;
  });
  module.def("estimate", estimate);
}

}  // namespace riskmin::python
