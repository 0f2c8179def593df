#include "lib/models/inverse_link.hpp"

#include <algorithm>

#include "riskmin/detail/losses.hpp"

namespace riskmin::detail {

InverseLink::InverseLink(const LinearModel& model, std::size_t outputs)
    : loss_(make_loss(model)),
      classes_(is_classifier(model.loss) ? std::max<std::size_t>(2, outputs) : 0),
      slopes_(outputs),
      curvatures_(outputs) {}

double InverseLink::loss(std::span<const double> margins, double label) {
  double result = 0;
  double smoothing_excess = 0;
  double near_kink = 0;
  loss_->evaluate({1, margins.size(), margins.data(), &label, &result, slopes_.data(),
                   curvatures_.data(), 0, &smoothing_excess, &near_kink});
  return result;
}

void InverseLink::write(Answer answer, std::span<const double> margins,
                        std::span<double> out) const {
  switch (answer) {
    case Answer::value:
      out[0] = loss_->predict(margins);
      break;
    case Answer::margins:
      std::ranges::copy(margins, out.begin());
      break;
    case Answer::probabilities:
      loss_->probabilities(margins, out);
      break;
    case Answer::log_probabilities:
      loss_->log_probabilities(margins, out);
      break;
  }
}

}  // namespace riskmin::detail
