#include "lib/models/inverse_link.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace riskmin::detail {
namespace {

std::size_t place_of_largest(std::span<const double> margins) {
  return static_cast<std::size_t>(std::ranges::max_element(margins) - margins.begin());
}

void log_softmax(std::span<const double> margins, std::span<double> out) {
  const std::size_t top = place_of_largest(margins);
  // Summing the other classes apart keeps the digits of a logarithm near 0.
  double others = 0;
  for (std::size_t k = 0; k < margins.size(); ++k)
    others += k == top ? 0 : std::exp(margins[k] - margins[top]);
  const double log_sum = std::log1p(others);
  for (std::size_t k = 0; k < margins.size(); ++k)
    out[k] = (k == top ? 0 : margins[k] - margins[top]) - log_sum;
}

}  // namespace

InverseLink::InverseLink(const LinearModel& model, std::size_t outputs)
    : kind_(model.loss), loss_(make_loss(model)), slopes_(outputs), curvatures_(outputs) {}

std::size_t InverseLink::classes() const {
  if (kind_ == Loss::logistic) return 2;
  return kind_ == Loss::softmax ? slopes_.size() : 0;
}

double InverseLink::value(std::span<const double> margins) const {
  switch (kind_) {
    case Loss::logistic:
      return margins[0] > 0 ? 1 : 0;
    case Loss::softmax:
      return static_cast<double>(place_of_largest(margins));
    case Loss::poisson:
      return std::exp(margins[0]);
    default:
      return margins[0];
  }
}

void InverseLink::probabilities(std::span<const double> margins, std::span<double> out) {
  if (kind_ == Loss::logistic) {
    out[0] = 1 / (1 + std::exp(margins[0]));
    out[1] = 1 / (1 + std::exp(-margins[0]));
  } else if (kind_ == Loss::softmax) {
    loss(margins, 0);  // Whatever the label, the curvatures are the probabilities.
    std::ranges::copy(curvatures_, out.begin());
  }
}

void InverseLink::log_probabilities(std::span<const double> margins, std::span<double> out) const {
  if (kind_ == Loss::logistic) {
    log_softmax(std::array{0.0, margins[0]}, out);
  } else if (kind_ == Loss::softmax) {
    log_softmax(margins, out);
  }
}

double InverseLink::loss(std::span<const double> margins, double label) {
  double result = 0;
  double smoothing_excess = 0;
  double near_kink = 0;
  loss_->evaluate({1, margins.size(), margins.data(), &label, &result, slopes_.data(),
                   curvatures_.data(), 0, &smoothing_excess, &near_kink});
  return result;
}

void InverseLink::write(Answer answer, std::span<const double> margins, std::span<double> out) {
  switch (answer) {
    case Answer::value:
      out[0] = value(margins);
      break;
    case Answer::margins:
      std::ranges::copy(margins, out.begin());
      break;
    case Answer::probabilities:
      probabilities(margins, out);
      break;
    case Answer::log_probabilities:
      log_probabilities(margins, out);
      break;
  }
}

}  // namespace riskmin::detail
