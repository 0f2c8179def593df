#include "lib/api/diagnosis.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <span>

namespace riskmin::detail {
namespace {

constexpr std::string_view kChoosePenalty = "--l2 auto (l2=\"auto\" in Python, choose_l2 in C++)";

/// `inputs` ascend.
std::string names_of_inputs(std::span<const std::size_t> inputs, const Layout& layout,
                            const FeatureList& features) {
  constexpr std::size_t kShown = 10;
  std::string text;
  std::size_t count = 0;
  for (std::size_t j = 0; j < features.size(); ++j) {
    const auto place = features.place(j);
    if (!place || !std::ranges::binary_search(inputs, *place + (layout.intercept ? 1 : 0)))
      continue;
    if (++count <= kShown)
      text += fmt::format("{}'{:.60}'", count > 1 ? ", " : "", features.name(j));
  }
  std::ranges::replace_if(text, [](unsigned char c) { return c < ' '; }, '?');
  return count > kShown ? fmt::format("{} and {} more", text, count - kShown) : text;
}

}  // namespace

std::vector<std::string> warnings_of(const Diagnosis& diagnosis, const Layout& layout,
                                     const FeatureList& features) {
  std::vector<std::string> warnings;
  if (!diagnosis.unbounded.empty()) {
    const bool one = diagnosis.unbounded.size() == 1;
    warnings.push_back(fmt::format(
        "the {} of {} {} no finite optimum, as some outcome never occurs on one side of {}. Such a "
        "weight's size means nothing, and there is no risk estimate; give a positive --l2",
        one ? "weight" : "weights", names_of_inputs(diagnosis.unbounded, layout, features),
        one ? "has" : "have", one ? "that feature" : "those features"));
  }
  if (diagnosis.held_back) {
    warnings.push_back(fmt::format(
        "the default penalty decides the fit: it holds the weight of {} far below what the data "
        "says. Give {} or a smaller --l2, or change the units",
        names_of_inputs({&*diagnosis.held_back, 1}, layout, features), kChoosePenalty));
  } else if (diagnosis.margins == MarginSize::too_small) {
    warnings.push_back(fmt::format(
        "the default penalty decides the fit: it is too strong for these rows, and larger weights "
        "predict new rows clearly better. Give {}",
        kChoosePenalty));
  }
  if (diagnosis.margins == MarginSize::too_large) {
    warnings.push_back(fmt::format(
        "the model overfits: the default penalty is too weak for these rows, and smaller weights "
        "predict new rows clearly better. Give {}",
        kChoosePenalty));
  }
  return warnings;
}

}  // namespace riskmin::detail
