#include "lib/models/inverse_link.hpp"

#include <algorithm>

#include "riskmin/detail/losses.hpp"

namespace riskmin::detail {

InverseLink::InverseLink(const LinearModel& model, std::size_t outputs)
    : loss_(make_loss(model)),
      classes_(is_classifier(model.loss) ? std::max<std::size_t>(2, outputs) : 0) {}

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
