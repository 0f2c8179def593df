#include "lib/run/settings.hpp"

#include <fmt/format.h>

#include <stdexcept>

#include "lib/models/losses/loss.hpp"

namespace riskmin {

// NOLINTNEXTLINE(misc-use-internal-linkage): the archive finds it by its argument.
void transfer(detail::Archive& archive, ClassWeight& one) { archive(one.label, one.weight); }

}  // namespace riskmin

namespace riskmin::detail {
namespace {

/// Calls `visit(name, field...)` with each stored setting of all the structs.
template <class Visit, class... O>
void for_options(const Visit& visit, O&... o) {
  visit("method", o.method...);
  visit("seed", o.seed...);
  visit("memory", o.memory...);
  visit("half_life", o.half_life...);
  visit("standard_errors", o.standard_errors...);
  visit("maximize", o.maximize...);
  visit("cvar", o.cvar...);
  visit("variance_weight", o.variance_weight...);
  visit("mean_at_most", o.mean_at_most...);
  visit("integrality", o.integrality...);
  visit("step", o.paper.step...);
  visit("theta", o.paper.theta...);
  visit("nu", o.paper.nu...);
  visit("window", o.paper.window...);
  visit("gamma", o.paper.gamma...);
  visit("eta", o.paper.eta...);
  visit("lipschitz", o.paper.lipschitz...);
  visit("initial_batch", o.paper.initial_batch...);
}

template <class Visit, class... M>
void for_model_settings(const Visit& visit, M&... m) {
  visit("loss", m.loss...);
  visit("l2", m.l2...);
  visit("choose_l2", m.choose_l2...);
  visit("l1", m.l1...);
  visit("fit_intercept", m.fit_intercept...);
  visit("huber_delta", m.huber_delta...);
  visit("quantile", m.quantile...);
  visit("start", m.start...);
  visit("tweedie_power", m.tweedie_power...);
  visit("nonnegative", m.nonnegative...);
  visit("choose_l1", m.choose_l1...);
  visit("class_weights", m.class_weights...);
  visit("balance_classes", m.balance_classes...);
}

/// A constraint's functions cannot be stored, so a checkpoint says only whether there were any.
struct ConstraintFunctions {
  bool prox = false;
  bool penalty = false;
  std::size_t nonlinear = 0;
};

struct StoredRow : LinearConstraint {};

void transfer(Archive& archive, StoredRow& row) { archive(row.coefficients, row.lower, row.upper); }

void transfer_settings(Sections& sections, RunSettings& settings, ConstraintFunctions& functions) {
  const auto setting = [&](std::string_view name, auto&... fields) {
    if (!sections.reading() || sections.has(name)) sections(name, 1, fields...);
  };
  bool linear = settings.model.has_value();
  sections("problem", 1, linear, settings.dimension, settings.shifts, settings.l2_strength);
  for_options(setting, settings.options);
  if (linear) {
    if (!settings.model) settings.model.emplace();
    for_model_settings(setting, *settings.model);
    setting("skips_unused", settings.skips_unused);
    setting("chosen", settings.l1, settings.class_weights, settings.starts_warm);
  } else {
    Constraint& c = settings.options.constraint;
    setting("constraint", c.lower, c.upper, c.budget, c.costs, c.spend_all, functions.prox,
            functions.penalty);
    std::vector<StoredRow> rows;
    rows.reserve(c.linear.size());
    for (const LinearConstraint& row : c.linear) rows.push_back({row});
    setting("more constraints", rows, functions.nonlinear);
    c.linear.assign(rows.begin(), rows.end());
  }
}

/// What is given again stands, and what is left out is the checkpoint's.
void merge_constraint(const Constraint& stored, const ConstraintFunctions& functions,
                      const std::string& path, Constraint& given) {
  if ((functions.prox && !given.prox && !given.budget) || (functions.penalty && !given.penalty)) {
    throw std::invalid_argument(fmt::format(
        "{} is from a run whose constraint has a {}. A checkpoint cannot hold a function, so give "
        "it again",
        path, functions.penalty ? "prox and a penalty" : "prox"));
  }
  if (functions.nonlinear != given.nonlinear.size()) {
    throw std::invalid_argument(fmt::format(
        "{} is from a run with {} nonlinear constraints, and this one has {}. A checkpoint cannot "
        "hold functions, so give them again",
        path, functions.nonlinear, given.nonlinear.size()));
  }
  if (given.linear.empty() && !given.prox) given.linear = stored.linear;
  if (given.lower.empty()) given.lower = stored.lower;
  if (given.upper.empty()) given.upper = stored.upper;
  if (given.prox || given.budget) return;
  given.budget = stored.budget;
  if (given.costs.empty()) given.costs = stored.costs;
  given.spend_all = given.spend_all || stored.spend_all;
}

}  // namespace

void save_settings(RunSettings settings, Sections& sections) {
  const Constraint& constraint = settings.options.constraint;
  ConstraintFunctions functions{static_cast<bool>(constraint.prox),
                                static_cast<bool>(constraint.penalty), constraint.nonlinear.size()};
  transfer_settings(sections, settings, functions);
}

void restore_settings(Sections& sections, const std::string& path, RunSettings& settings) {
  RunSettings stored;
  ConstraintFunctions functions;
  transfer_settings(sections, stored, functions);
  if (stored.model.has_value() != settings.model.has_value() ||
      stored.dimension != settings.dimension) {
    const bool same_kind = stored.model.has_value() == settings.model.has_value();
    const char* kind = stored.model ? "it is of fit" : "it is of minimize";
    throw std::invalid_argument(
        fmt::format("{} is a checkpoint of another problem: {}", path,
                    same_kind ? "it has another number of variables" : kind));
  }
  settings.l2_strength = stored.l2_strength;
  settings.shifts = stored.shifts;
  settings.skips_unused = stored.skips_unused;
  settings.l1 = stored.l1;
  settings.class_weights = stored.class_weights;
  settings.starts_warm = stored.starts_warm;

  const auto take = [](std::string_view name, auto& given, const auto& kept, const auto& usual) {
    if (given != kept && given != usual) {
      throw std::invalid_argument(
          fmt::format("{} differs from the checkpoint's; leave it out to go on as before", name));
    }
    given = kept;
  };
  const Options usual_options;
  for_options(take, settings.options, stored.options, usual_options);
  if (settings.model && stored.model) {
    // Before a run has begun its loss may still be open, and the user may name it.
    if (stored.model->loss == Loss::automatic) stored.model->loss = settings.model->loss;
    const LinearModel usual_model;
    for_model_settings(take, *settings.model, *stored.model, usual_model);
  } else {
    merge_constraint(stored.options.constraint, functions, path, settings.options.constraint);
  }
}

bool omits_constraint(const Sections& sections) {
  return !sections.has("loss") && !sections.has("constraint");
}

std::string shared_settings(RunSettings settings) {
  Sections sections;
  save_settings(settings, sections);
  std::vector<Section> stored = sections.take();
  Options& o = settings.options;
  return bytes_of(stored, o.tolerance, o.max_samples, o.max_calls, o.max_iterations, o.max_epochs,
                  o.checkpoint, o.resume, o.compact, settings.sharded);
}

}  // namespace riskmin::detail
