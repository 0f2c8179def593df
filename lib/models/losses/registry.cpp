// The one list of losses. Names, files, the command and Python all follow it.

#include <algorithm>
#include <array>
#include <stdexcept>

#include "lib/models/losses/loss.hpp"
#include "riskmin/detail/losses.hpp"

namespace riskmin::detail {

using LossFactory = std::unique_ptr<MarginLoss>(const LinearModel&);
// NOLINTBEGIN(readability-redundant-declaration): only a unity build has seen them before.
LossFactory make_logistic, make_squared, make_poisson, make_softmax, make_huber, make_quantile,
    make_gamma, make_tweedie;
// NOLINTEND(readability-redundant-declaration)

namespace {

struct LossEntry {
  Loss loss;
  std::string_view name;  ///< Models and checkpoints hold it, so it never changes.
  Targets targets;
  LossFactory* make;
  bool differentiable = true;
};

constexpr std::array kLosses{
    LossEntry{Loss::automatic, "automatic", Targets::automatic, make_squared},
    LossEntry{Loss::logistic, "logistic", Targets::two_classes, make_logistic},
    LossEntry{Loss::squared, "squared", Targets::numbers, make_squared},
    LossEntry{Loss::poisson, "poisson", Targets::counts, make_poisson},
    LossEntry{Loss::softmax, "softmax", Targets::many_classes, make_softmax},
    LossEntry{Loss::huber, "huber", Targets::numbers, make_huber},
    LossEntry{Loss::quantile, "quantile", Targets::numbers, make_quantile, false},
    LossEntry{Loss::gamma, "gamma", Targets::positives, make_gamma},
    LossEntry{Loss::tweedie, "tweedie", Targets::counts, make_tweedie},
};

constexpr auto kLossNames = [] {
  std::array<std::string_view, kLosses.size()> names{};
  for (const LossEntry& entry : kLosses)
    names.at(static_cast<std::size_t>(entry.loss)) = entry.name;
  return names;
}();

const LossEntry& entry_of(Loss loss) {
  const auto* found = std::ranges::find(kLosses, loss, &LossEntry::loss);
  if (found == kLosses.end()) throw std::invalid_argument("the loss is out of range");
  return *found;
}

/// Tweedie's formula has only limits at the ends of its range.
const LossEntry& entry_of(const LinearModel& model) {
  if (model.loss == Loss::tweedie && model.tweedie_power == 1) return entry_of(Loss::poisson);
  return entry_of(model.loss == Loss::tweedie && model.tweedie_power == 2 ? Loss::gamma
                                                                          : model.loss);
}

}  // namespace

std::span<const std::string_view> Names<Loss>::all() { return kLossNames; }

std::vector<Loss> all_losses() {
  std::vector<Loss> losses;
  for (const LossEntry& entry : kLosses) {
    if (entry.loss != Loss::automatic) losses.push_back(entry.loss);
  }
  return losses;
}

std::unique_ptr<MarginLoss> make_loss(const LinearModel& model) {
  return entry_of(model).make(model);
}

Targets targets_of(const LinearModel& model) { return entry_of(model).targets; }
bool is_classifier(Loss loss) { return are_classes(entry_of(loss).targets); }
bool takes_counts(Loss loss) { return have_log_link(entry_of(loss).targets); }
bool takes_positives(const LinearModel& model) { return targets_of(model) == Targets::positives; }
bool is_differentiable(Loss loss) { return entry_of(loss).differentiable; }

Loss usual_loss(Targets targets) {
  if (targets == Targets::two_classes) return Loss::logistic;
  if (targets == Targets::counts) return Loss::poisson;
  return targets == Targets::many_classes ? Loss::softmax : Loss::squared;
}

}  // namespace riskmin::detail
