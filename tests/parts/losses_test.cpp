// These run over the registry, so a new loss is tested by being listed.

#include "riskmin/detail/losses.hpp"

#include "lib/models/losses/loss.hpp"
#include "tests/parts/support.hpp"

namespace riskmin::detail {
namespace {

struct LossAt {
  LossAt(const MarginLoss& loss, const Vec& margins, double label)
      : slopes(margins.size()), curvatures(margins.size()) {
    double unused = 0;
    loss.evaluate({1, static_cast<std::size_t>(margins.size()), margins.data(), &label, &value,
                   slopes.data(), curvatures.data(), 0.5, &unused, &unused});
  }

  double value = 0;
  Vec slopes;
  Vec curvatures;
};

}  // namespace

TEST_CASE("every loss has the slope and curvature of its values, and a name that leads back") {
  constexpr double kStep = 1e-5;
  REQUIRE(all_losses().size() + 1 == Names<Loss>::all().size());
  for (const Loss kind : all_losses()) {
    CAPTURE(to_string(kind));
    CHECK(named<Loss>(to_string(kind)) == kind);
    const auto loss = make_loss({.loss = kind});
    const bool several = targets_of({.loss = kind}) == Targets::many_classes;
    const Vec margins = several ? vec({0.3, -1, 2}) : vec({0.3});
    const Vec step = kStep * Vec::Unit(margins.size(), 0);
    const LossAt here(*loss, margins, 1);
    const LossAt above(*loss, margins + step, 1);
    const LossAt below(*loss, margins - step, 1);
    CHECK(close(here.slopes[0], (above.value - below.value) / (2 * kStep), 1e-8));
    const double curvature = here.curvatures[0] * (several ? 1 - here.curvatures[0] : 1);
    CHECK(close(curvature, (above.slopes[0] - below.slopes[0]) / (2 * kStep), 1e-8));

    if (!is_classifier(kind)) continue;
    std::vector<double> p(several ? 3 : 2);
    loss->probabilities(span_of(margins), p);
    CHECK(close(-std::log(p[1]), here.value));
    loss->log_probabilities(span_of(margins), p);
    CHECK(close(-p[1], here.value));
  }
}

TEST_CASE("no margin does better than a loss's least value, and some margin comes close") {
  constexpr int kSteps = 4000;
  constexpr double kStep = 1e-3;
  for (const Loss kind : all_losses()) {
    const Targets targets = targets_of({.loss = kind});
    if (targets == Targets::many_classes || (is_classifier(kind) && kind != Loss::logistic))
      continue;
    CAPTURE(to_string(kind));
    const auto loss = make_loss({.loss = kind});
    const double label = kind == Loss::logistic ? 0.3 : 2.5;
    double least = LossAt(*loss, vec({0}), label).value;
    for (int i = -kSteps; i <= kSteps; ++i)
      least = std::min(least, LossAt(*loss, vec({i * kStep}), label).value);
    CHECK(least >= loss->least_value(label) - 1e-12);
    // The helper rounds a kink off, which lifts its floor.
    if (!loss->has_kink()) CHECK(least <= loss->least_value(label) + (kStep * kStep));
  }
}

}  // namespace riskmin::detail
